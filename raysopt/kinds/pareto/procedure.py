"""A front's run: a search, and fresh observations of the points that it found."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.kinds.pareto.hypervolume import spread
from raysopt.procedures.point import Point
from raysopt.procedures.record import Row, RunFailed
from raysopt.procedures.scoring import Scorer
from raysopt.procedures.search import Conclusion, SearchRun
from raysopt.procedures.searching import Searching
from raysopt.stats.statistic import Statistic
from raysopt.stats.verdicts import Verdict
from raysopt.store.estimates import named_columns

Points = Generator[Request, Outcome, list[Point]]


@dataclass(frozen=True)
class Front(SearchRun):
    #: The most points to return.
    front_size: int = 1
    baseline: np.ndarray | None = None

    def conclude(self, searching: Searching, scorer: Scorer) -> Conclusion:
        if searching.crash:
            raise RunFailed(searching.crash)
        extra = [] if self.baseline is None else [self.baseline]
        judge = self._from_memory if searching.memory else self._observe
        points = yield from judge(searching, scorer, extra)
        baseline = points.pop() if extra else None
        front = _without_the_beaten(points)
        if not front:
            raise RunFailed(
                "No point gave a value for every objective in most of its calls. The table "
                "`observations` has what they gave."
            )
        front[0].warn_if_dependent()
        searching.answer_with(front[0].x)
        statuses = [(point, "front") for point in front]
        statuses += [] if baseline is None else [(baseline, "baseline")]
        rows = [
            {"point": i, "status": status} | _row(point, baseline or front[0])
            for i, (point, status) in enumerate(statuses)
        ]
        verdict = min(point.verdict or Verdict.MET for point in front)
        return {"verdict": verdict if front[0].constraints else None}, rows

    def _observe(self, searching: Searching, scorer: Scorer, extra: list[np.ndarray]) -> Points:
        """What the budget has left is shared equally, on common random numbers."""
        search, block = searching.search, searching.search.problem.block
        xs = np.array([*(search.listed if len(search.listed) else [search.x]), *extra])
        left = self.final_replications + max(self.budget - searching.observations, 0)
        if searching.stopped:  # the same share of the time, so as to end soon
            left = self.final_replications * searching.observations // self.budget
        n = max(left // len(xs) // block, -(-2 // block)) * block
        outcome = yield from scorer.observe(xs, n, allowance=n * len(xs))
        return Point.each_of(search.problem, xs, outcome, n, scorer.evidence)

    def _from_memory(self, searching: Searching, scorer: Scorer, extra: list[np.ndarray]) -> Points:
        """Without noise a point is simulated once. One that only a history gave has not been."""
        memory = searching.memory
        assert memory is not None
        points = memory.leaders(searching.observations)
        claimed = [x for x in searching.search.listed if not memory.at(x)]
        if claimed := claimed[: self.final_replications - len(extra)]:
            points += yield from scorer.points(np.array(claimed), 1)
        if points := [point for point in points if _has_values(point)]:
            shortfall = np.array([max(point.shortfall, 0) * _breaks(point) for point in points])
            points = [points[i] for i in spread(_costs(points), shortfall, self.front_size)]
        for x in extra:
            points += [known] if (known := memory.at(x)) else (yield from scorer.points(x[None], 1))
        return points


def _objectives(point: Point) -> list[Statistic]:
    return [point.statistic, *point.problem.objectives[1:]]


def _costs(points: list[Point]) -> np.ndarray:
    return np.array(
        [[s.sign * p.replications.estimate(s).mean for s in _objectives(p)] for p in points]
    )


def _has_values(point: Point) -> bool:
    return not point.lost and bool(np.isfinite(_costs([point])).all())


def _breaks(point: Point) -> bool:
    return point.verdict is Verdict.BROKEN


def _without_the_beaten(points: list[Point]) -> list[Point]:
    """In the order of the first objective, less those that are shown to be off the front.

    To go by the estimates alone would keep the lucky points, and bias them again.
    """
    points = [point for point in points if _has_values(point)]
    if all(map(_breaks, points)):
        return sorted(points, key=lambda point: point.shortfall)[:1]
    points = [point for point in points if not _breaks(point)]
    costs, kept = _costs(points), []
    scaled = costs / (np.ptp(costs, axis=0) + 1e-300)
    for i in np.lexsort(costs.T[::-1]):
        leads = (scaled[i] - scaled).min(axis=1)
        rivals = [j for j in np.argsort(-leads)[:3] if j != i and leads[j] >= 0]
        if not any(_beats(points[j], points[i]) for j in rivals):
            kept.append(points[i])
    return kept


def _beats(rival: Point, point: Point) -> bool:
    """Whether it is shown to be better on some objectives, and is the same on the others."""
    gaps = [
        rival.replications.difference(point.replications, s).times(s.sign)
        for s in _objectives(point)
    ]
    gaps = [gap for gap in gaps if gap.mean or gap.std_error]
    is_as_safe = (rival.verdict or Verdict.MET) <= (point.verdict or Verdict.MET)
    return is_as_safe and bool(gaps) and all(gap.ci_high < 0 for gap in gaps)


def _row(point: Point, reference: Point) -> Row:
    """The further objectives are stored among the outputs, each under its text."""
    own, further = point.replications, point.problem.objectives[1:]
    found = {s.text: own.estimate(s) for s in further}
    gaps = {s.text: own.difference(reference.replications, s) for s in further}
    more = named_columns("outputs", found) | named_columns("outputs_difference", gaps)
    more["outputs_n"] = {text: float(estimate.n) for text, estimate in found.items()}
    row = point.row_with_differences(reference)
    return row | {column: row[column] | named for column, named in more.items()}
