"""Observes given points, a fixed number of times or until their intervals are narrow enough."""

from dataclasses import dataclass

import numpy as np

from raysopt.engine.run import OutOfTime, Requests, Run
from raysopt.procedures.point import Point
from raysopt.procedures.record import Common, Row, RunFailed
from raysopt.procedures.samples import Samples


@dataclass(frozen=True)
class Evaluation:
    common: Common
    points: np.ndarray
    #: Each point's replications; with `half_width`, its first ones.
    replications: np.ndarray
    crn: bool
    #: For each point, the 95% half-width to reach; infinite if there is none.
    half_widths: np.ndarray
    max_replications: int
    #: The replications that the folder has already.
    stored: np.ndarray
    #: For each point as the job lists it, its row in `points`.
    mentions: np.ndarray

    def __call__(self, run: Run) -> Requests:
        samples = Samples(run, self.common, self.points, self.crn)
        row: Row = {"status": "done"}
        try:
            # These are replayed first, so that no stop or failure can lose them.
            yield from samples.extend(self.stored, stoppable=False)
            yield from samples.extend(self.replications)
            while True:
                targets = np.array([self._target(samples, i) for i in range(len(self.points))])
                if (targets <= samples.counts).all():
                    break
                yield from samples.extend(targets)
        except OutOfTime:
            row["status"] = "stopped"
        except RunFailed as failure:
            row |= {"status": "failed", "error": str(failure)}
        points = samples.points()
        best = min(points, key=Point.rank)
        return samples.record(row, points, best, [point.row(best) for point in points])

    def _target(self, samples: Samples, i: int) -> int:
        n = int(samples.counts[i])
        if np.isinf(self.half_widths[i]) or samples.point(i).lost:
            return n
        found = samples.point(i).objective
        reach = np.maximum(found.ci_high - found.mean, found.mean - found.ci_low)
        excess = reach / self.half_widths[i]
        if excess <= 1:
            return n
        # An early variance is a poor guide, so at most quadruple.
        growth = 4.0 if np.isnan(excess) else min(max(excess**2, 1.1), 4.0)
        return min(int(np.ceil(n * growth)), self.max_replications)
