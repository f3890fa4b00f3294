"""Selects the best of some candidates: the fully sequential procedure of Kim and Nelson (2001).

It screens after each round instead of each observation. Looking at the same triangular region
less often keeps the guarantee, and lets a round fan out.

Under limits on outputs, a first phase finds the candidates that meet them, and each phase
gets half of `alpha`.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import OutOfTime, Requests, Run
from raysopt.procedures.point import Point
from raysopt.procedures.record import Common, Row, RunFailed
from raysopt.procedures.samples import Samples
from raysopt.stats.intervals import TAIL

MAX_CANDIDATES = 5000
#: A round adds at least this share to the observations so far, so that rounds stay few.
_GROWTH = 0.05
#: How often a candidate's limits are judged, each time on twice the observations.
_LOOKS = 8


@dataclass(frozen=True)
class Selection:
    common: Common
    points: np.ndarray
    #: For each point as the job lists it, its row in `points`.
    mentions: np.ndarray
    delta: float
    alpha: float
    first_stage: int
    crn: bool
    #: The least number of observations in a round.
    parallelism: int
    budget: int | None

    def __call__(self, run: Run) -> Requests:
        samples = Samples(run, self.common, self.points, self.crn)
        alive = np.ones(len(self.points), bool)
        judged: dict[int, Point] = {}
        row: Row = {"status": "done"}
        try:
            yield from self._select(run, samples, alive, judged)
        except OutOfTime:
            row["status"] = "stopped"
        except RunFailed as failure:
            row |= {"status": "failed", "error": str(failure)}
        points = samples.points()
        place = min(
            np.flatnonzero(alive).tolist(),
            key=lambda i: (judged.get(i, points[i]).rank()[:3], points[i].cost),
        )
        best, rows = points[place], []
        for i, point in enumerate(points):
            verdict = judged.get(i, point)
            # A cheaper candidate whose limits are undecided may be the true best.
            open_rival = (
                verdict.verdict == "undecided" and point.cost < best.cost and not point.lost
            )
            status = "survivor" if alive[i] or open_rival else "eliminated"
            rows.append(
                point.row(best)
                | {"status": "best" if i == place else status}
                | {"verdict": verdict.verdict, "constraints": verdict.constraints or None}
            )
        record = samples.record(row, points, best, rows)
        record.run["verdict"] = rows[place]["verdict"]
        return record

    def _select(
        self, run: Run, samples: Samples, alive: np.ndarray, judged: dict[int, Point]
    ) -> Generator[Request, Outcome, None]:
        problem = run.problem
        n0 = self._affordable(run, samples, self.first_stage, len(alive))
        yield from samples.extend(np.full(len(alive), n0))
        lost = np.array([point.lost for point in samples.points()])
        if lost.all():
            raise RunFailed(f"Every candidate mostly failed. {samples.log.last_failure}")
        alive &= ~lost
        if problem.constraints:
            yield from self._judge_constraints(run, samples, alive, judged)
            best = min((judged[i] for i in np.flatnonzero(alive).tolist()), key=Point.rank)
            alive &= [best is point or point.verdict == "met" for point in judged.values()]
        if problem.deterministic:
            costs = np.where(alive, [point.cost for point in samples.points()], np.inf)
            alive &= np.arange(len(alive)) == costs.argmin()
        if alive.sum() > 1 and n0 >= self.first_stage:
            yield from self._screen(run, samples, alive, n0)

    def _judge_constraints(
        self, run: Run, samples: Samples, alive: np.ndarray, judged: dict[int, Point]
    ) -> Generator[Request, Outcome, None]:
        """Double the observations of each candidate until its verdict is clear."""
        chances = len(alive) * _LOOKS * max(len(run.problem.limits), 1)
        rivals = math.ceil(chances * 2 * TAIL / (self.alpha / 2))
        undecided = np.ones(len(alive), bool)
        for look in range(1, _LOOKS + 1):
            for i in np.flatnonzero(undecided).tolist():
                judged[i] = replace(samples.point(i), rivals=rivals)
                undecided[i] = alive[i] and judged[i].verdict == "undecided"
            if look == _LOOKS or not undecided.any() or run.problem.deterministic:
                return
            n = int(samples.counts[undecided].max())
            more = self._affordable(run, samples, n, 2 * undecided.sum())  # half is for screening
            yield from samples.extend(np.where(undecided, n + more, 0))

    def _screen(
        self, run: Run, samples: Samples, alive: np.ndarray, n0: int
    ) -> Generator[Request, Outcome, None]:
        k, sign, delta, r = len(alive), run.problem.sign, self.delta, n0
        alpha = self.alpha / 2 if run.problem.limits else self.alpha
        eta = ((2 * alpha / (k - 1)) ** (-2 / (n0 - 1)) - 1) / 2
        h2 = 2 * eta * (n0 - 1)
        s2 = _variances_of_differences(np.array([point.values[:n0] for point in samples.points()]))
        while True:
            index = np.flatnonzero(alive)
            means = sign * np.array(
                [np.nanmean(samples.point(i).values[:r]) for i in index.tolist()]
            )
            w = np.maximum(0, delta / (2 * r) * (h2 * s2[np.ix_(index, index)] / delta**2 - r))
            lead = means[:, None] - means
            # Where the region has closed on a tie, either will do: the earlier one stays.
            beaten = ((lead > w) | ((w == 0) & (lead == 0) & (index[:, None] > index))).any(axis=1)
            alive[index[beaten]] = False
            if alive.sum() == 1:
                return
            last = int(h2 * s2[np.ix_(alive, alive)].max() / delta**2) + 1
            step = max(-(-self.parallelism // alive.sum()), int(_GROWTH * r))
            step = self._affordable(run, samples, max(1, min(step, last - r)), alive.sum())
            if not step:
                return
            r += step
            yield from samples.extend(np.where(alive, r, 0))

    def _affordable(self, run: Run, samples: Samples, wanted: int, points: int) -> int:
        """The replications, in whole blocks, that the budget allows for each of so many points."""
        block = run.problem.block
        left = np.inf if self.budget is None else (self.budget - samples.cost) // points
        return int(min(math.ceil(wanted / block), left / block)) * block


def _variances_of_differences(values: np.ndarray) -> np.ndarray:
    """S^2 for each pair of rows. A failed observation counts as its row's mean."""
    present = ~np.isnan(values)
    means = np.where(present, values, 0).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    centred = np.where(present, values - means[:, None], 0)
    # Not from a covariance matrix, whose cancellation would hide an exact zero.
    return np.array([((centred - row) ** 2).sum(axis=1) for row in centred]) / (values.shape[1] - 1)
