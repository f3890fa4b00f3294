"""`half_width`: how many replications a point needs for its intervals to be narrow enough."""

import math
import re
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import Any

from raysopt.errors import RaysoptError, within
from raysopt.model.expressions import read_statistic
from raysopt.procedures.point import Point
from raysopt.stats.intervals import TAIL, Estimate, at_look
from raysopt.stats.statistic import Statistic

#: An early variance is a poor guide, so a sample grows by at most this factor at a time. The step
#: to a look is shorter still.
_MOST_GROWTH, _LAST_GROWTH = 4, 2
#: A forecast is aimed a little high, so that the look after it is usually the last.
_MARGIN = 1.1
#: The shares of the chance of a miss that the first two looks spend. All later ones share the rest.
_SHARES = (0.1, 0.7)


@dataclass(frozen=True)
class Target:
    #: None is the objective.
    statistic: Statistic | None
    half_width: float
    #: Whether `half_width` is a share of the estimate.
    is_relative: bool

    def estimate(self, point: Point, tail: float = TAIL) -> Estimate:
        return point.replications.estimate(self.statistic or point.statistic, tail)

    def excess(self, found: Estimate) -> float:
        """The interval's longer side, in units of what is allowed."""
        allowed = self.half_width * (abs(found.mean) if self.is_relative else 1)
        if found.reach == 0:
            return 0.0
        return found.reach / allowed if 0 < allowed < math.inf else math.inf


def read_targets(given: Any, sign: float) -> tuple[Target, ...]:
    if not isinstance(given, Mapping):
        return () if given is None else (Target(None, *_size(given)),)
    if not given:
        raise RaysoptError('half_width names no output. Write it as {"wait": "5%", "cost": 10}.')
    targets = []
    for text, size in given.items():
        with within(text):
            targets.append(Target(read_statistic(str(text), sign), *_size(size)))
    return tuple(targets)


def _size(given: Any) -> tuple[float, bool]:
    text = re.sub(r"\s", "", str(given))
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise RaysoptError(
            f'A half_width should be a number above 0, or a share such as "5%", not {given!r}.'
        )
    return (size / 100, True) if text.endswith("%") else (size, False)


def excess(targets: Sequence[Target], point: Point, tail: float = TAIL) -> float:
    return max(target.excess(target.estimate(point, tail)) for target in targets)


def sample_sizes(
    targets: Sequence[Target], first: int, stored: int, most: int
) -> Generator[int, Point, None]:
    """Yields rising numbers of replications, and is sent the point as they show it.

    Each look at which it may stop pays with a part of the chance of a miss. The largest part goes
    to the look after the first forecast. On the way to a forecast there is no stop, and no charge.
    """
    later = (at_look(look, 1 - sum(_SHARES)) for look in count(1))
    tails = (share * TAIL for share in chain(_SHARES, later))
    point = yield first
    tail = next(tails)
    while not point.lost and (n := len(point.values)) < most:
        if excess(targets, point, tail) <= 1:
            if n >= stored:
                return
            point = yield stored  # all of them are reported, so their interval must do too
            if excess(targets, point) <= 1:
                return
        tail = next(tails)
        while (n := len(point.values)) < most and not point.lost:
            growth = _MARGIN * min(max(excess(targets, point, tail), 1), 10) ** 2
            if growth <= _LAST_GROWTH:
                point = yield min(math.ceil(n * growth), most)
                break
            point = yield min(math.ceil(n * min(growth / 1.6, _MOST_GROWTH)), most)
