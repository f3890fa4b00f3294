"""Observes a point and some others beside it, on common random numbers."""

from dataclasses import dataclass

import numpy as np

from raysopt.engine.run import Requests, Run
from raysopt.procedures.observed_points import ObservedPoints, status_of, streams_of, totals
from raysopt.procedures.record import Common, RunLog


@dataclass(frozen=True)
class Sensitivity:
    common: Common
    #: The others are compared with the first.
    points: np.ndarray
    #: Each point's `status` and `case`.
    cases: list[tuple[str, str]]
    replications: int
    #: Which run's random numbers to use. An optimization has chosen its answer by those of run 0.
    address: int = 0

    def __call__(self, run: Run) -> Requests:
        log, rows = RunLog(run, self.common, self.address), np.arange(len(self.points))
        streams = streams_of(self.points, crn=True)
        seen = ObservedPoints(
            run.problem, log, self.points, streams, self.common.seed, self.address
        )
        row = yield from status_of(seen.extend(rows, self.replications))
        points = [seen.point(i) for i in rows.tolist()]
        points[0].warn_if_dependent()
        cases = [
            point.row_with_differences(points[0]) | {"point": i, "status": status, "case": case}
            for i, (point, (status, case)) in enumerate(zip(points, self.cases, strict=True))
        ]
        return log.record(row | totals(log, seen.cost, cases[0], run.problem), points=cases)
