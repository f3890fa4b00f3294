"""How the stages ask for observations. They count in blocks of replications."""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from raysopt.model.solving.batch import Batch, Observed
from raysopt.model.solving.search import Search

T = TypeVar("T")
Asking = Generator[Batch, Observed, T]

#: More observations than this are asked for in pieces, to bound the memory.
LARGEST_BATCH = 2**22
#: Objectives are scaled by this, which is exact, so that sums of huge ones do not overflow.
_SCALE = 2.0**-32
#: An excess is cut off here, so that its square is finite.
_HUGE = 1e100


class Rows(NamedTuple):
    """Observed points, a row each. Those of one group shared their random numbers."""

    points: np.ndarray
    #: Infinite for a point that mostly failed, or whose limits are unknown.
    means: np.ndarray
    #: A column for each limit on outputs: the mean excess, and the mean of its square.
    excess: np.ndarray
    excess_squares: np.ndarray
    #: The excess again, except that a single observation of a quantile's output gives its distance
    #: beyond the bound. That says more than on which side it fell.
    overshoot: np.ndarray
    replications: np.ndarray
    groups: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Rows":
        return Rows(*(column[which] for column in self))

    def ranks(self) -> np.ndarray:
        """Each row's place from 0, with ties sharing one. Meeting the limits comes first.

        Of points that break them equally, the costlier is likely to be nearer to meeting them.
        """
        if not self.excess.size:
            return np.unique(self.means, return_inverse=True)[1]
        size = np.abs(self.overshoot).mean(axis=0) + 1e-300
        violation = (self.overshoot.clip(min=0) / size).sum(axis=1)
        violation[np.isinf(self.means)] = np.inf
        keys = np.column_stack([violation, np.where(violation > 0, -self.means, self.means)])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def merit(self, row: int) -> tuple[float, float]:
        """A key that compares a row with those of other batches."""
        violation = self.overshoot[row].clip(min=0).sum() if self.means[row] < np.inf else np.inf
        return float(violation), float(self.means[row])


class Observer:
    """Keeps a cycle's budget, the latest `memory` rows, and the best point seen."""

    def __init__(self, search: Search, crn: bool, parallelism: int, memory: int) -> None:
        self.search, self._crn, self._parallelism = search, crn, parallelism
        #: Whether the problem has limits on its outputs.
        self.limited = bool(search.problem.limits)
        #: Whether points have been seen to repeat their values exactly.
        self.noiseless = search.problem.deterministic
        #: The point with the lowest mean so far, by merit or by luck.
        self.lowest, self._least = search.x, (np.inf, np.inf)
        self._memory, self._seen, self._rows, self._groups = memory, deque[Rows](), 0, 0
        self.allot(search.remaining)

    def allot(self, budget: int) -> None:
        """Begin to spend `budget` observations."""
        block = self.search.block
        self._left = budget // block
        #: How many of them are kept back for a later stage.
        self.reserve = 0
        #: The least size of a batch. A small budget must still buy some batches in sequence.
        self.width = min(math.ceil(self._parallelism / block), self._left // 10)

    @property
    def remaining(self) -> int:
        # The job's checks of a target draw on the search's budget as well.
        return max(min(self._left, self.search.remaining // self.search.block) - self.reserve, 0)

    def observe(
        self, points: np.ndarray, replications: int = 1, groups: np.ndarray | None = None
    ) -> Asking[Rows]:
        """Observe on common random numbers: for all points, or within each of `groups`."""
        n, block = len(points), self.search.block
        groups = np.zeros(n, int) if groups is None else groups
        replications = 1 if self.search.problem.deterministic else replications
        piece = max(LARGEST_BATCH // (n * block), self.width, 1)
        totals: list = [0.0] * 4
        for done in range(0, replications, piece):
            count = min(piece, replications - done)
            seen = yield Batch(points, count * block, groups if self._crn else False)
            for i, column in enumerate(self._columns(seen)):
                totals[i] = totals[i] + column * (count / replications)
        self._left -= replications * n
        return self._remember(points, totals, np.full(n, replications), groups)

    def recall(self, history: Observed) -> Rows:
        """Take in earlier evaluations. They shared no random numbers, so one level serves all."""
        kept = self.search.feasible(history.points)
        counts = np.maximum((~np.isnan(history.values)).sum(axis=1) / self.search.block, 1)
        columns = [column[kept] for column in self._columns(history)]
        return self._remember(
            history.points[kept], columns, counts[kept], np.zeros(kept.sum(), int)
        )

    def _columns(self, seen: Observed) -> list[np.ndarray]:
        """The fields of `Rows` from `means` to `overshoot`."""
        if not self.limited:
            return [seen.means * _SCALE, *np.empty((3, len(seen.means), 0))]
        known = np.isfinite(seen.excess).all(axis=1)
        values = seen.excess_values.clip(-_HUGE, _HUGE)
        counts = np.maximum((~np.isnan(values)).sum(axis=1), 1)
        squares = np.nansum(values**2, axis=1) / counts
        excess = np.where(known[:, None], seen.excess.clip(-_HUGE, _HUGE), 0)
        overshoot = excess.copy()
        if values.shape[1] == 1:
            for j, limit in enumerate(self.search.problem.limits):
                of_mean = replace(limit, side=replace(limit.side, function="mean"))
                overshoot[known, j] = of_mean.excess(seen.columns)[known, 0]
        means = np.where(known, seen.means * _SCALE, np.inf)
        return [means, excess, squares, overshoot.clip(-_HUGE, _HUGE)]

    def _remember(
        self, points: np.ndarray, columns: list[np.ndarray], counts: np.ndarray, groups: np.ndarray
    ) -> Rows:
        means, excess, squares, overshoot = columns
        rows = Rows(points, means, excess, squares, overshoot, counts, self._groups + groups)
        if not len(points):
            return rows
        best = int(rows.ranks().argmin())
        if rows.merit(best) < self._least:
            self.lowest, self._least = points[best], rows.merit(best)
        self._groups = int(rows.groups[-1]) + 1
        self._seen.append(rows)
        self._rows += len(points)
        while self._rows - len(self._seen[0].points) >= self._memory:
            self._rows -= len(self._seen.popleft().points)
        return rows

    def latest(self) -> Rows:
        joined = Rows(*map(np.concatenate, zip(*self._seen, strict=True)))
        return joined.take(slice(-self._memory, None))

    def recommend(self, x: np.ndarray, estimate: float = math.nan) -> None:
        """Recommend a point that is only believed to be good, unless the best one is known."""
        if self.noiseless:
            x, estimate = self.lowest, self._least[1]
        self.conclude(x, estimate)

    def conclude(self, x: np.ndarray, estimate: float = math.nan) -> None:
        """Recommend `x`. Without a new estimate of its mean, it keeps any that it has."""
        if math.isfinite(estimate):
            self.search.recommend(x, estimate=float(estimate) / _SCALE)
        elif not np.array_equal(x, self.search.x):
            self.search.recommend(x)
