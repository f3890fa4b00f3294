"""Earlier evaluations, which a search learns from and does not pay for."""

from dataclasses import dataclass

import numpy as np

from raysopt.engine.request import Failure, Outcome, Request
from raysopt.model.failures import with_stand_in
from raysopt.model.problem import Problem
from raysopt.model.solving.batch import Batch, Observed
from raysopt.procedures.record import RunLog

#: A solver sees a table of points by replications, which is cut to about this many cells.
_MOST_CELLS = 5_000_000


@dataclass(frozen=True)
class History:
    """A row for each observation. A value of NaN is a failure."""

    points: np.ndarray
    values: np.ndarray
    outputs: dict[str, np.ndarray]

    @classmethod
    def joined(cls, parts: list["History"]) -> "History":
        outcome = Outcome.joined([Outcome(part.values, part.outputs, {}) for part in parts])
        return cls(np.concatenate([part.points for part in parts]), outcome.values, outcome.outputs)

    def observed(self, problem: Problem) -> Observed | None:
        """As a solver sees it: a row for each different point that the problem allows."""
        points, places, counts = np.unique(
            self.points, axis=0, return_inverse=True, return_counts=True
        )
        allowed = problem.allows(points)
        if not allowed.any():
            return None
        order = places.ravel().argsort(kind="stable")
        replications = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts)
        most = max(_MOST_CELLS // len(points), 1)
        kept = order[allowed.repeat(counts) & (replications < most)]
        batch = Batch(points[allowed], np.minimum(counts, most)[allowed])
        values = with_stand_in(self.values[kept], problem.failure_value)
        outputs = {name: column[kept] for name, column in self.outputs.items()}
        return Observed(batch, values, problem.sign, outputs, problem)

    def store(self, log: RunLog) -> None:
        """Its rows have the purpose "history", and a stream that no scoring has."""
        n = len(self.values)
        ones, key = np.ones(n, np.int64), np.zeros(2, np.uint64)
        failure = Failure("nan", "The history has no result for this point.")
        failures = dict.fromkeys(np.flatnonzero(np.isnan(self.values)).tolist(), failure)
        request = Request("history", key, self.points, -ones, np.arange(n), ones, n)
        log.keep(request, Outcome(self.values, self.outputs, failures))
