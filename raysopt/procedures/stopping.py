"""Ends a search at its `target`, or when its `patience` is over."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysopt.model.solving.batch import Batch, Observed, Steps
from raysopt.model.solving.search import Search
from raysopt.procedures.memory import Memory
from raysopt.procedures.point import Point

Judging = Generator[Batch, Observed, bool]

_LEAST_REPLICATIONS, _MOST_REPLICATIONS = 5, 1000


@dataclass(frozen=True)
class Rules:
    target: float | None = None
    patience: int | None = None
    min_gain: float = 0.0


class Stopping:
    """Stands between any solver and its session.

    The search's own best value is a lucky draw, so under noise the recommendation is observed
    afresh. That comes out of the budget, and takes at most about a fifth of it for each rule.
    """

    def __init__(self, rules: Rules, search: Search, memory: Memory | None) -> None:
        self._rules, self._search, self._memory = rules, search, memory
        self.ended_by: str | None = None
        self._first_x = search.x
        self._target_due = 0
        #: How many replications the verdict on the constraints has turned out to need.
        self._for_a_verdict = 0
        #: The recommendation at the last gain, and the observations spent by then.
        self._reference: np.ndarray | None = None
        self._gained_at = 0

    def around(self, steps: Steps) -> Steps:
        reply: Any = None
        with closing(steps):
            while True:
                try:
                    step = steps.send(reply)
                except StopIteration:
                    return
                room = self._search.remaining - getattr(step, "size", 0)
                if (yield from self._reached_target(reply, room)):
                    self.ended_by = "target"
                    return
                if (yield from self._lost_patience()):
                    self.ended_by = "patience"
                    return
                reply = yield step

    def _reached_target(self, seen: Observed | None, room: int) -> Judging:
        search, sign = self._search, self._search.problem.sign
        if self._rules.target is None:
            return False
        target = sign * self._rules.target
        if self._memory:
            point = self._memory.best
        else:
            n = self._replications(max(search.spent // 20, self._for_a_verdict))
            promising = seen is not None and seen.means.min() <= target
            if not promising or search.spent < self._target_due or n > room:
                return False
            [point] = yield from self._observe([search.x], n)
            self._target_due = search.spent + 4 * n
            if point.verdict == "undecided" and point.shortfall < 0 and point.cost <= target:
                self._for_a_verdict = 2 * n
        if point is None or point.lost or point.verdict not in (None, "met"):
            return False
        return bool(np.max(sign * np.array(point.objective[-2:])) <= target)

    def _lost_patience(self) -> Judging:
        search, patience, memory = self._search, self._rules.patience, self._memory
        has_answer = memory.best is not None if memory else search.x is not self._first_x
        if patience is None or not has_answer:
            return False
        if self._reference is None:
            self._note_gain()
        assert self._reference is not None
        over = search.spent - self._gained_at >= patience
        if np.array_equal(self._reference, search.x):
            return over
        if memory:
            old, new = memory.at(self._reference), memory.at(search.x)
        else:
            n = self._replications(patience // 10)
            if not over or 2 * n > search.remaining:
                return False
            old, new = yield from self._observe([self._reference, search.x], n)
        if new is not None and (old is None or self._is_gain(old, new)):
            self._note_gain()
            return False
        return over

    def _is_gain(self, old: Point, new: Point) -> bool:
        if old.lost or old.verdict == "broken":
            return new.rank() < old.rank()
        usable = not new.lost and new.verdict != "broken"
        return usable and old.cost - new.cost > self._rules.min_gain

    def _note_gain(self) -> None:
        self._reference, self._gained_at = self._search.x.copy(), self._search.spent

    def _replications(self, wanted: int) -> int:
        risk, block = self._search.problem.risk, self._search.block
        least = risk.replications(5) if risk else _LEAST_REPLICATIONS
        return -(-max(min(wanted, _MOST_REPLICATIONS), least) // block) * block

    def _observe(self, xs: list[np.ndarray], n: int) -> Generator[Batch, Observed, list[Point]]:
        seen = yield Batch(xs, n, crn=True)
        return [
            Point(
                self._search.problem,
                x,
                seen.sign * seen.values[i],
                {name: rows[i] for name, rows in seen.outputs.items()},
            )
            for i, x in enumerate(seen.points)
        ]
