"""Ends a search at its `target`, or when its `patience` is over."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raysopt.model.solving.batch import Batch, Observed, Oldest, Steps
from raysopt.model.solving.search import Search
from raysopt.procedures.evidence import Evidence
from raysopt.procedures.memory import Memory
from raysopt.procedures.point import Point
from raysopt.stats.intervals import STEADY, TAIL, at_look
from raysopt.stats.verdicts import Verdict

Judging = Generator[Batch | Oldest, Observed, bool]

_LEAST_REPLICATIONS, _MOST_REPLICATIONS = 5, 1000
#: A target's first test has so many replications. All its tests together have this tail, which is
#: below 5% because small samples of a skewed output miss more often than they should.
_TO_CONFIRM, _TARGET_TAIL = 30, 0.01
#: With so many replications in its tail, a quantile can be bounded that strictly.
_IN_TAIL = 7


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

    def __init__(
        self, rules: Rules, search: Search, memory: Memory | None, evidence: Evidence
    ) -> None:
        self._rules, self._search, self._memory = rules, search, memory
        self._evidence = evidence
        self.ended_by: str | None = None
        self._first_x = search.x
        self._target_due = 0
        #: How often a target was put to the test, and the replications of its next test.
        statistics = [search.problem.statistic, *(limit.side for limit in search.problem.limits)]
        self._looks = 0
        self._to_confirm = max(_TO_CONFIRM, *(one.replications(_IN_TAIL) for one in statistics))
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
                    landed = yield from self._land()
                    if landed is None or (yield from self._lost_patience()):
                        self.ended_by = "patience"
                        return
                    if isinstance(step, Oldest):
                        reply = landed
                        continue
                reply = yield step

    def _land(self) -> Generator[Oldest, Observed, Observed | None]:
        """Wait for a deterministic problem's calls in flight, since one of them may be a gain."""
        landed = None
        while self._memory and self._search.outstanding:
            landed = yield self._search.oldest()
        return landed

    def _reached_target(self, seen: Observed | int | None, room: int) -> Judging:
        search, sign = self._search, self._search.problem.sign
        if self._rules.target is None:
            return False
        target = sign * self._rules.target
        if self._memory:
            return self._memory.best is not None and _shows(self._memory.best, target, TAIL)
        n = self._replications(search.spent // 40)
        more = self._replications(max(n, self._to_confirm))
        promising = isinstance(seen, Observed) and seen.means.min() <= target
        if not promising or search.spent < self._target_due or n + more > room:
            return False
        # A small sample decides only whether a look is worth its price.
        [glance] = yield from self._observe([search.x], n)
        self._target_due = search.spent + 4 * n
        if glance.cost + glance.objective.std_error > target or glance.shortfall > 0:
            return False
        [point] = yield from self._observe([glance.x], more)
        self._target_due += 5 * more
        self._looks += 1
        self._to_confirm = 2 * more
        return _shows(point, target, at_look(self._looks, _TARGET_TAIL))

    def _lost_patience(self) -> Judging:
        search, patience, memory = self._search, self._rules.patience, self._memory
        has_answer = memory.best is not None if memory else search.x is not self._first_x
        if patience is None or not has_answer:
            return False
        if self._reference is None:
            self._note_gain()
        assert self._reference is not None
        # Under noise, the solver has yet to hear of the calls in flight.
        over = search.spent - self._gained_at >= patience + (0 if memory else search.reserved)
        if np.array_equal(self._reference, search.x):
            return over
        if memory:
            old, new = memory.at(self._reference), memory.at(search.x)
            gained = new is not None and (old is None or self._is_gain(old, new))
        elif over:
            gained = yield from self._may_have_gained(self._reference, patience // 10)
        else:
            return False
        if gained:
            self._note_gain()
        return over and not gained

    def _may_have_gained(self, reference: np.ndarray, wanted: int) -> Judging:
        """A gain that one look neither shows nor rules out gets a second and longer one."""
        search, n = self._search, self._replications(wanted)
        for look in (1, 2):
            if 2 * n > search.remaining:
                return True
            old, new = yield from self._observe([reference, search.x], n)
            if self._is_gain(old, new):
                return True
            if new.lost or Verdict.BROKEN in (old.verdict, new.verdict):
                return False
            gain = old.difference(new, at_look(look, 2 * TAIL)).times(search.problem.sign)
            if gain.ci_high <= self._rules.min_gain:
                return False
            has_varied = np.isfinite(gain.ci_high)
            n = self._replications(2 * n if has_varied else max(2 * n, STEADY))
        return not has_varied

    def _is_gain(self, old: Point, new: Point) -> bool:
        if old.lost or old.verdict == Verdict.BROKEN:
            return new.rank() < old.rank()
        usable = not new.lost and new.verdict != Verdict.BROKEN
        return usable and old.cost - new.cost > self._rules.min_gain

    def _note_gain(self) -> None:
        self._reference, self._gained_at = self._search.x.copy(), self._search.spent

    def _replications(self, wanted: int) -> int:
        block = self._search.block
        least = max(self._search.problem.statistic.replications(5), _LEAST_REPLICATIONS)
        return -(-max(min(wanted, _MOST_REPLICATIONS), least) // block) * block

    def _observe(self, xs: list[np.ndarray], n: int) -> Generator[Batch, Observed, list[Point]]:
        seen = yield Batch(xs, n, crn=True)
        return [
            Point(
                self._search.problem,
                x,
                seen.sign * seen.values[i],
                {name: rows[i] for name, rows in seen.outputs.items()},
                evidence=self._evidence,
            )
            for i, x in enumerate(seen.points)
        ]


def _shows(point: Point, target: float, tail: float) -> bool:
    """Whether a point is shown to meet its constraints, and to cost no more than `target`."""
    verdict = replace(point, rivals=round(2 * TAIL / tail)).verdict
    if point.lost or verdict not in (None, Verdict.MET):
        return False
    found = point.replications.cautious_estimate(point.statistic, tail)
    return found.times(point.problem.sign).ci_high <= target
