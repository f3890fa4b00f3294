"""Earlier evaluations, which a search learns from and does not pay for."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from raysopt.engine.request import Failure, Outcome, Request
from raysopt.model.failures import with_stand_in
from raysopt.model.problem import Problem
from raysopt.model.solving.batch import Batch, Observed
from raysopt.procedures.record import RunFailed, RunLog

#: A solver sees a table of points by replications, which is cut to about this many cells.
_MOST_CELLS = 5_000_000


class Origin(IntEnum):
    """Where an earlier observation is from, the most trusted last."""

    OTHER_MODEL = 0
    #: A table or a folder that is said to be of this model.
    CLAIMED = 1
    THIS_RUN = 2


@dataclass(frozen=True)
class History:
    """A row for each observation. A value of NaN is a failure."""

    points: np.ndarray
    values: np.ndarray
    outputs: dict[str, np.ndarray]
    #: One `Origin`, or an array with each row's.
    origin: Any = Origin.THIS_RUN
    #: A table's column, such as `value`, that was taken for the objective under another name.
    stand_in: str = ""

    @classmethod
    def joined(cls, parts: list["History"]) -> "History":
        outcome = Outcome.joined([Outcome(part.values, part.outputs, {}) for part in parts])
        return cls(
            np.concatenate([part.points for part in parts]),
            outcome.values,
            outcome.outputs,
            np.concatenate([part.origins for part in parts]),
            max(part.stand_in for part in parts),
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def origins(self) -> np.ndarray:
        return np.broadcast_to(self.origin, len(self))

    def take(self, rows: np.ndarray) -> "History":
        outputs = {name: column[rows] for name, column in self.outputs.items()}
        points, values, origin = self.points[rows], self.values[rows], self.origins[rows]
        return replace(self, points=points, values=values, outputs=outputs, origin=origin)

    def one_per_point(self) -> "History":
        """For each point its most trusted row, and of equals the last that worked."""
        order = np.lexsort([~np.isnan(self.values), self.origins])[::-1]
        return self.take(order[np.unique(self.points[order], axis=0, return_index=True)[1]])

    def observed(self, problem: Problem, allowed: bool = True) -> Observed | None:
        """As a solver sees it: a row for each different point that the problem allows, or not."""
        rows = self.one_per_point() if problem.deterministic else self
        points, places, counts = np.unique(
            rows.points, axis=0, return_inverse=True, return_counts=True
        )
        wanted = problem.allows(points) == allowed
        if not wanted.any():
            return None
        order = places.ravel().argsort(kind="stable")
        replications = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts)
        most = max(_MOST_CELLS // len(points), 1)
        kept = rows.take(order[wanted.repeat(counts) & (replications < most)])
        batch = Batch(points[wanted], np.minimum(counts, most)[wanted])
        values = with_stand_in(kept.values, problem.failure_value)
        return Observed(batch, values, problem.sign, kept.outputs, problem)

    def check_stand_in(self, outcome: Outcome) -> None:
        """Only an observation can tell whether that column is really another output."""
        if self.stand_in in outcome.outputs:
            raise RunFailed(
                f"The history has no column for the objective: its column {self.stand_in} is "
                "another output of the simulator. Give the objective's column its own name."
            )

    def store(self, log: RunLog, problem: Problem) -> None:
        """Its rows in the space get the purpose "history", and a stream that no scoring has."""
        rows = self.take(problem.space.contains(self.points))
        if n := len(rows):
            ones, key = np.ones(n, np.int64), np.zeros(2, np.uint64)
            failure = Failure("nan", "The history has no result for this point.")
            failures = dict.fromkeys(np.flatnonzero(np.isnan(rows.values)).tolist(), failure)
            request = Request("history", key, rows.points, -ones, np.arange(n), ones, n)
            log.keep(request, Outcome(rows.values, rows.outputs, failures))
