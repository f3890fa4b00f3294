"""The points that were asked for, and what came of them."""

import math
from collections import deque

import numpy as np

from raysopt.model.problem import Problem
from raysopt.model.solving.batch import Observed
from raysopt.solvers.gp.limits import overshoots, quantile_levels


class Evaluations:
    """A row for each visit to a point. Its outcomes are NaN while it is pending or if it failed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.points = np.empty((0, problem.space.dimension))
        self.streams, self.counts = np.empty(0, int), np.empty(0, int)
        #: The mean of the objective, and then of each limit's excess.
        self.outcomes = np.empty((0, 1 + len(problem.limits)))
        #: For each limit on a quantile, by its place: the overshoots of each finished visit.
        self.overshoots: dict[int, list[np.ndarray]] = {i: [] for i in quantile_levels(problem)}
        #: 1 if the visit mostly failed, 0 if it worked, and NaN while it is pending.
        self.failed = np.empty(0)
        self.pending: deque[int] = deque()
        #: How many of the first rows are from before this search.
        self.earlier = 0
        #: Whether one point has had two different values.
        self.noisy = False
        self._values: dict[bytes, float] = {}

    def __len__(self) -> int:
        return len(self.points)

    @property
    def worked(self) -> np.ndarray:
        return np.flatnonzero(self.failed == 0)

    def recall(self, history: Observed, block: int) -> None:
        """Begin with earlier evaluations, each on a stream of its own."""
        self.points, self.earlier = history.points, len(history.points)
        self.streams = -1 - np.arange(self.earlier)
        self.counts = np.maximum((~np.isnan(history.values)).sum(axis=1) // block, 1)
        self.outcomes, self.failed = _outcomes(history)
        self.noisy = _varies(history)
        self._note_overshoots(history)

    def issue(self, point: np.ndarray, stream: int, count: int) -> None:
        self.pending.append(len(self))
        self.points = np.vstack([self.points, point])
        self.streams, self.counts = np.append(self.streams, stream), np.append(self.counts, count)
        self.outcomes = np.vstack([self.outcomes, np.full(self.outcomes.shape[1], np.nan)])
        self.failed = np.append(self.failed, np.nan)

    def receive(self, seen: Observed) -> None:
        """Note the result of the oldest pending visit."""
        row = self.pending.popleft()
        self.outcomes[[row]], self.failed[[row]] = _outcomes(seen)
        self._note_overshoots(seen)
        if not self.failed[row]:
            value = self.outcomes[row, 0]
            first = self._values.setdefault(self.points[row].tobytes(), value)
            self.noisy |= _varies(seen) or not math.isclose(first, value, rel_tol=1e-13)

    def _note_overshoots(self, seen: Observed) -> None:
        for place in list(self.overshoots):
            samples = overshoots(self.problem, place, seen)
            self.overshoots[place] += samples
            # An output that lands right on the bound, such as a count, has no smooth residuals.
            if any((sample == 0).any() for sample in samples):
                del self.overshoots[place]

    def samples(self, place: int, rows: np.ndarray) -> list[np.ndarray]:
        """A limit's overshoots in some rows. They are empty unless the visit worked."""
        return [
            self.overshoots[place][row] if self.failed[row] == 0 else np.empty(0) for row in rows
        ]

    def ranked(self) -> np.ndarray:
        """The rows that worked, by what was seen: first by their excess, then by their value."""
        worked = self.worked
        excess = self.outcomes[worked, 1:].clip(min=0).sum(axis=1)
        return worked[np.lexsort([self.outcomes[worked, 0], excess])]


def _outcomes(seen: Observed) -> tuple[np.ndarray, np.ndarray]:
    """The rows for `outcomes` and `failed`."""
    outcomes = np.column_stack([seen.means, seen.excess])
    failed = ~np.isfinite(outcomes).all(axis=1)
    outcomes[failed] = np.nan
    return outcomes, failed.astype(float)


def _varies(seen: Observed) -> bool:
    """Whether the replications of some point differ."""
    return bool((np.fmin.reduce(seen.values, axis=1) < np.fmax.reduce(seen.values, axis=1)).any())
