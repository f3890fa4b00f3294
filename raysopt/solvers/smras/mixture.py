"""SMRAS's sampling distribution: the family that suits a space, mixed with its first member."""

import math
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.solving.search import MAX_DRAWS, Search
from raysopt.model.spaces.space import Allocation, Binary, Finite
from raysopt.model.spaces.variables import Variables
from raysopt.solvers.smras.families import (
    Allocations,
    Bernoulli,
    Categorical,
    Family,
    Mixed,
    Normal,
)

#: In many dimensions hardly any draw falls within the bounds. Past this many tries a point,
#: coordinates are redrawn one by one, which only approximates the truncated mixture.
_PATIENCE = 5000
#: The most numbers drawn at once.
_CHUNK = 2**20


class Mixture:
    """(1 - lambda) f(., theta_k) + lambda f(., theta_0), on the feasible points.

    A family's draws are not yet points: an index stands for a point of a Finite space, and a
    normal lives on the unit box, where a whole number is an interval and a log scale is linear.
    """

    def __init__(self, search: Search, initial: Family, mixing: float) -> None:
        self._search, self._mixing = search, mixing
        self.initial = self.current = initial
        self._tries_per_point = 1.0

    def points(self, draws: np.ndarray) -> np.ndarray:
        points = self._in_space(draws)
        if self._search.problem.linear is None:
            return points
        # An equality is never met by chance, so a draw stands for the nearest point that meets it.
        return self._search.project(np.atleast_2d(points)).reshape(points.shape)

    def _in_space(self, draws: np.ndarray) -> np.ndarray:
        space, family = self._search.space, self.initial
        if isinstance(space, Finite):
            return space.points[draws[..., 0].astype(int)]
        if isinstance(family, Mixed):
            return np.where(family.unordered, draws, space.from_unit(draws))
        return space.from_unit(draws) if isinstance(family, Normal) else draws

    def sample(self, n: int) -> np.ndarray:
        """`n` draws, of which the infeasible have been redrawn."""
        search, rng = self._search, self._search.rng
        kept, found, tried, inside, force = [], 0, 0, 0, False
        while found < n:
            if inside >= MAX_DRAWS * (found + 1):
                raise RaysoptError(
                    f"Only {found} of smras's {inside:,} draws were feasible. Give a smaller "
                    "`sigma0`, narrow the bounds, or state an equality by removing a variable."
                )
            if not force and tried >= _PATIENCE * (inside + 10):
                force, self._tries_per_point = True, 1.0
            wanted = math.ceil(1.1 * (n - found) * self._tries_per_point)
            tries = min(wanted, _CHUNK // search.space.dimension + 1)
            first = rng.binomial(tries, self._mixing)
            draws = np.concatenate(
                [
                    self.initial.sample(rng, first, force),
                    self.current.sample(rng, tries - first, force),
                ]
            )
            # In random order, so that dropping a surplus favours neither part.
            draws = draws.take(rng.permutation(len(draws)), axis=0)
            tried, inside = tried + tries, inside + len(draws)
            if search.problem.feasible is not None:
                draws = draws[search.feasible(self.points(draws))]
            kept.append(draws)
            found += len(draws)
            self._tries_per_point = (tries + 1) / (len(draws) + 1)
        return np.concatenate(kept)[:n]

    def log_density(self, draws: np.ndarray) -> np.ndarray:
        return np.logaddexp(
            math.log1p(-self._mixing) + self.current.log_density(draws),
            math.log(self._mixing) + self.initial.log_density(draws),
        )


def first_member(search: Search, sigma0: Any, independent: bool, about_old_mean: bool) -> Family:
    """f(., theta_0): uniform over whatever has no order, and otherwise normal about the start."""
    space = search.space
    if isinstance(space, Finite):
        return Categorical.uniform(np.array([len(space.points)]))
    if isinstance(space, Binary):
        return Bernoulli(np.full(space.dimension, 0.5))
    if isinstance(space, Allocation):
        return Allocations.uniform(np.full(space.slots, space.total + 1))
    unordered = space.unordered if isinstance(space, Variables) else np.zeros(space.dimension, bool)
    if unordered.all():
        return Categorical.uniform(space.upper.astype(int) + 1)

    width = space.upper - space.lower + space.step
    width[width == 0] = 1.0  # a pinned variable
    closed = np.isfinite(width)
    if sigma0 is None:
        deviation = np.where(closed, 0.5, np.maximum(np.abs(search.start), 10.0))
    else:
        deviation = np.asarray(sigma0) / np.where(closed, width, 1.0)
    variance = deviation[~unordered] ** 2
    normal = Normal(
        mean=space.to_unit(search.start)[~unordered],
        covariance=variance if independent else np.diag(variance),
        lower=np.where(closed, 0.0, space.lower - space.integer / 2)[~unordered],
        upper=np.where(closed, 1.0, space.upper + space.integer / 2)[~unordered],
        about_old_mean=about_old_mean,
    )
    if not unordered.any():
        return normal
    return Mixed(normal, Categorical.uniform(width[unordered].astype(int)), unordered)
