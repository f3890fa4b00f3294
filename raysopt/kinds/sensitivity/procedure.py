"""Observes a point and some others beside it, on common random numbers."""

from dataclasses import dataclass

import numpy as np

from raysopt.engine.run import OutOfTime, Requests, Run
from raysopt.procedures.record import Common, Row, RunFailed
from raysopt.procedures.samples import Samples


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
        samples = Samples(run, self.common, self.points, crn=True, address=self.address)
        row: Row = {"status": "done"}
        try:
            yield from samples.extend(np.full(len(self.points), self.replications))
        except OutOfTime:
            row["status"] = "stopped"
        except RunFailed as failure:
            row |= {"status": "failed", "error": str(failure)}
        points = samples.points()
        rows = [
            point.row_with_differences(points[0]) | {"status": status, "case": case}
            for point, (status, case) in zip(points, self.cases, strict=True)
        ]
        return samples.record(row, points, points[0], rows)
