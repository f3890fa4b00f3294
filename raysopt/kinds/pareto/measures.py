"""What some observations say of the objectives and the limits at each of their points."""

from typing import NamedTuple

import numpy as np

from raysopt.kinds.pareto.hypervolume import extent
from raysopt.model.failures import mostly_fails
from raysopt.model.problem import Problem
from raysopt.model.solving.batch import Observed

#: Replications are enough once their standard error is this share of the front's span.
PRECISION = 0.01
#: Values are cut off here, so that their squares are finite.
_HUGE = 1e100

#: In standard errors.
_STANDS_OUT = 6


class Measures(NamedTuple):
    """A row for each point. The columns are its costs, and then its excess over each limit."""

    points: np.ndarray
    counts: np.ndarray
    #: NaN throughout for a point that mostly failed, or that lacks an objective or a limit.
    means: np.ndarray
    #: The sums of the squared deviations from those.
    squares: np.ndarray

    @classmethod
    def of(cls, problem: Problem, seen: Observed) -> "Measures":
        costs = [
            s.sign * s.given(seen.columns).sum.values(seen.columns)
            if s.given(seen.columns).is_mean
            else s.sign * s.pseudo_values_by_row(seen.columns)
            for s in (problem.statistic_in(seen.outputs), *problem.objectives[1:])
        ]
        values = np.dstack([*costs, seen.excess_values])
        present = np.isfinite(values) & ~np.isnan(seen.values)[..., None]
        values, n = np.where(present, values, 0).clip(-_HUGE, _HUGE), present.sum(axis=1)
        means = values.sum(axis=1) / np.maximum(n, 1)
        squares = np.square(present * (values - means[:, None])).sum(axis=1)
        means[mostly_fails(seen.counts - n.min(axis=1), seen.counts)] = np.nan
        return cls(seen.points, seen.counts, means, squares)

    @property
    def worked(self) -> np.ndarray:
        return ~np.isnan(self.means[:, 0])

    def take(self, which: np.ndarray) -> "Measures":
        return Measures(*(column[which] for column in self))

    def joined(self, more: "Measures") -> "Measures":
        return Measures(*map(np.concatenate, zip(self, more, strict=True)))

    def pooled(self, more: "Measures") -> "Measures":
        """With `more` observations of the same points."""
        total, shift = self.counts + more.counts, more.means - self.means
        weight = (more.counts / total)[:, None]
        squares = self.squares + more.squares + self.counts[:, None] * weight * shift**2
        return Measures(self.points, total, self.means + weight * shift, squares)

    @property
    def is_level(self) -> bool:
        """Whether all calls worked, and no mean stands out from the noise."""
        if not self.worked.all() or self.counts.min() < 2:
            return False
        apart = np.abs(self.means - np.median(self.means, axis=0)) * np.sqrt(self.counts)[:, None]
        return bool((apart <= _STANDS_OUT * self.noise).all())

    def judged(self, objectives: int, margin: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The costs, and how far each point is from keeping `margin` standard errors within the
        limits. That is infinite for a point that did not work."""
        errors = np.sqrt(self.squares / np.maximum(self.counts * (self.counts - 1), 1)[:, None])
        excess = np.nan_to_num(self.means + margin * errors)[:, objectives:]
        shortfall = (excess.clip(min=0) / (np.abs(excess).mean(axis=0) + 1e-300)).sum(axis=1)
        return self.means[:, :objectives], np.where(self.worked, shortfall, np.inf)

    @property
    def noise(self) -> np.ndarray:
        """Each column's typical deviation in one replication. Infinite until one was repeated."""
        known = self.take(self.worked & (self.counts > 1))
        if not len(known.points):
            return np.full(self.means.shape[1], np.inf)
        return np.sqrt(np.quantile(known.squares / (known.counts - 1)[:, None], 0.7, axis=0))

    def replications_needed(self, front: np.ndarray) -> float:
        """For `PRECISION` on a front with these costs."""
        if not len(front):
            return np.inf
        # A limit has no span on the front, so it is measured by how much it differs among points.
        excess = self.means[self.worked, front.shape[1] :]
        spans = np.r_[extent(front)[1], np.ptp(excess, axis=0) + 1e-100]
        return float(np.clip(self.noise / (PRECISION * spans), 1, None).max() ** 2)
