"""The points that were asked for, and what came of them."""

import math
from typing import NamedTuple

import numpy as np

from raysopt.model.solving.batch import Observed
from raysopt.model.solving.search import Search
from raysopt.solvers.gp.limits import quantile_levels
from raysopt.solvers.parts.record import Record, Rows, overshoots


class Visit(NamedTuple):
    point: np.ndarray
    stream: int
    #: Each makes one block of replications.
    calls: int


class Evaluations(Record):
    """The history and the finished visits, whose groups are their streams, and the pending ones."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.pending: list[Visit] = []
        #: For each limit on a quantile, by its place: the overshoots of `outside`, then of `rows`.
        self._overshoots: dict[int, list[np.ndarray]] = {
            place: [] for place in quantile_levels(search.problem)
        }
        #: Whether one point has had two different values.
        self.noisy = False
        #: For each visit to a point that was visited before, the difference from the first.
        self.differences: list[float] = []
        self._values: dict[bytes, float] = {}
        #: History at points that the problem does not allow. It only informs the processes.
        self.outside = self.rows
        if search.history_outside is not None:
            self.outside = self._rows_of(search.history_outside)
        if search.history is not None:
            self.add(self._rows_of(search.history))
        #: How many of the first rows are from before this search.
        self.earlier = len(self)

    def __len__(self) -> int:
        return len(self.rows.points) + len(self.pending)

    def everything(self) -> Rows:
        """`outside`, `rows`, and then a row for each pending visit, with NaN for its mean."""
        parts = [self.outside, self.rows]
        if self.pending:
            points, streams, calls = map(np.array, zip(*self.pending, strict=True))
            means = np.full(len(points), np.nan)
            excess = np.zeros((len(points), len(self.search.problem.limits)))
            parts.append(Rows(points, means, excess, excess, excess, calls, streams))
        return Rows.joined(parts)

    def samples(self, rows: np.ndarray) -> dict[int, list[np.ndarray]]:
        """The overshoots in some rows of `everything`. They are empty unless the visit worked."""
        pending = [np.empty(0)] * len(self.pending)
        every = {place: done + pending for place, done in self._overshoots.items()}
        return {place: [samples[row] for row in rows] for place, samples in every.items()}

    def receive(self, seen: Observed) -> None:
        """Note the result of a pending visit. They may finish in any order."""
        same = [np.array_equal(visit.point, seen.points[0]) for visit in self.pending]
        visit = self.pending.pop(same.index(True))
        row = self.add(self._rows_of(seen, visit.stream))
        key, value = visit.point.tobytes(), row.means[0]
        if row.worked[0] and key in self._values:
            self.differences.append(value - self._values[key])
            self.noisy |= not math.isclose(self._values[key], value, rel_tol=1e-13)
        elif row.worked[0]:
            self._values[key] = value

    def _rows_of(self, seen: Observed, stream: int | None = None) -> Rows:
        """Also notes their noise and overshoots. Without a `stream`, each has one of its own."""
        own = -1 - len(self.outside.points) - np.arange(len(seen.points))
        rows = Rows.of(self.search, seen, own if stream is None else np.array([stream]))
        lowest, highest = np.fmin.reduce(seen.values, axis=1), np.fmax.reduce(seen.values, axis=1)
        self.noisy |= bool((lowest < highest).any())
        for place in list(self._overshoots):
            samples = overshoots(self.search.problem.limits[place], seen)
            kept = ~np.isnan(samples) & rows.worked[:, None]
            self._overshoots[place] += map(np.extract, kept, samples)
            # An output that lands right on the bound, such as a count, has no smooth residuals.
            if (samples == 0).any():
                del self._overshoots[place]
        return rows
