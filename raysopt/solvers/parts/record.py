"""The record of observations that `auto` and `gp` keep: a row for each visit to a point."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysopt.model.limits import Limit
from raysopt.model.solving.batch import Observed
from raysopt.model.solving.search import Search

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
    #: In blocks.
    replications: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, search: Search, seen: Observed, groups: np.ndarray) -> "Rows":
        means, excess = seen.means * _SCALE, np.empty((len(groups), 0))
        squares = overshoot = excess
        if limits := search.problem.limits:
            known = np.isfinite(seen.excess).all(axis=1)
            means = np.where(known, means, np.inf)
            values = seen.excess_values.clip(-_HUGE, _HUGE)
            squares = np.nansum(values**2, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)
            overshoot = excess = np.where(known[:, None], seen.excess.clip(-_HUGE, _HUGE), 0)
            if values.shape[1] == 1:
                distances = np.hstack([overshoots(limit, seen) for limit in limits])
                overshoot = np.where(known[:, None], distances.clip(-_HUGE, _HUGE), 0)
        blocks = np.maximum(seen.counts // search.block, 1)
        return cls(seen.points, means, excess, squares, overshoot, blocks, groups)

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def worked(self) -> np.ndarray:
        return np.isfinite(self.means)

    def take(self, which: np.ndarray | slice) -> "Rows":
        return Rows(*(column[which] for column in self))

    def pooled(self, more: "Rows") -> "Rows":
        """The rows for these observations together with `more` of the same points."""
        total = self.replications + more.replications
        own, other = self.replications / total, more.replications / total
        pairs = zip(self[1:5], more[1:5], strict=True)
        means, excess, squares, overshoot = ((own * a.T + other * b.T).T for a, b in pairs)
        return Rows(self.points, means, excess, squares, overshoot, total, self.groups)

    def ranks(self) -> np.ndarray:
        """Each row's place from 0, with ties sharing one. Meeting the limits comes first.

        Of points that break them equally, the costlier is likely to be nearer to meeting them.
        """
        if not self.excess.size:
            return np.unique(self.means, return_inverse=True)[1]
        size = np.abs(self.overshoot).mean(axis=0) + 1e-300
        violation = (self.overshoot.clip(min=0) / size).sum(axis=1)
        violation[~self.worked] = np.inf
        keys = np.column_stack([violation, np.where(violation > 0, -self.means, self.means)])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def order(self) -> np.ndarray:
        """The rows' places, from the best to the worst."""
        return np.argsort(self.ranks(), kind="stable")

    def merit(self, row: int) -> tuple[float, float]:
        """A key that compares a row with those of other batches."""
        violation = self.overshoot[row].clip(min=0).sum() if self.means[row] < np.inf else np.inf
        return float(violation), float(self.means[row])


def overshoots(limit: Limit, seen: Observed) -> np.ndarray:
    """Points by replications: how far each observation is on the wrong side of a limit's bound."""
    return replace(limit, side=replace(limit.side, function="mean")).excess(seen.columns)


class Record:
    """Keeps the latest `memory` rows, and the best point of all."""

    def __init__(self, search: Search, memory: int = 2**62) -> None:
        self.search, self._memory = search, memory
        #: The point with the lowest mean so far, by merit or by luck, and its `Rows.merit`.
        self.lowest, self.least = search.x, (np.inf, np.inf)
        limits, counts = np.empty((0, len(search.problem.limits))), np.empty(0, int)
        nothing = Rows(search.x[None][:0], np.empty(0), limits, limits, limits, counts, counts)
        self._parts, self._added = [nothing], 0

    @property
    def rows(self) -> Rows:
        if self._added:
            self._parts, self._added = (
                [Rows.joined(self._parts).take(slice(-self._memory, None))],
                0,
            )
        return self._parts[0]

    def add(self, rows: Rows) -> Rows:
        best = int(rows.ranks().argmin())
        if rows.merit(best) < self.least:
            self.lowest, self.least = rows.points[best], rows.merit(best)
        if self._added > self._memory:
            self._parts = [self.rows]
        self._parts.append(rows)
        self._added += len(rows.points)
        return rows

    def conclude(self, x: np.ndarray, estimate: float = math.nan) -> None:
        """Recommend `x`. Without a new estimate of its mean, it keeps any that it has."""
        if math.isfinite(estimate):
            self.search.recommend(x, estimate=float(estimate) / _SCALE)
        elif not np.array_equal(x, self.search.x):
            self.search.recommend(x)
