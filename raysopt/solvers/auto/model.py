"""What a round of refinement believes: a surface for the objective, and one for each limit."""

import numpy as np
from scipy.special import ndtr

from raysopt.solvers.auto.gaussian import Gaussian
from raysopt.solvers.auto.margins import Margin
from raysopt.solvers.auto.surface import Surface, nearness
from raysopt.solvers.parts.record import Rows

#: The width of a quantile's soft edge, as a share of the typical distance from its bound.
_SOFTNESS = 0.4


class LimitSurface:
    """A limit's excess. Unlike the objective, it needs a level as well as a shape."""

    def __init__(
        self, shape: Surface, z: np.ndarray, units: np.ndarray, seen: Rows, j: int
    ) -> None:
        self.shape = shape
        _, groups, sizes = np.unique(seen.groups, return_inverse=True, return_counts=True)
        # Points that share random numbers say less of the level than as many that do not.
        weights = nearness(z) ** 2 * seen.replications / np.sqrt(sizes[groups])
        weights /= weights.sum()
        residuals = seen.excess[:, j] - shape.predict(units)
        self._level = weights @ residuals
        self._typical = weights @ shape.terms(units)
        residuals -= self._level
        by_group = np.bincount(groups, weights * residuals)
        shares = np.bincount(groups, weights)
        self._level_error = np.sqrt(by_group @ by_group / max(1 - float(shares @ shares), 0.1))
        within = (seen.excess_squares[:, j] - seen.excess[:, j] ** 2).clip(min=0)
        #: The standard deviation of one observation.
        self.deviation = np.sqrt(weights @ (residuals**2 + within))

    def bound(self, units: np.ndarray, margin: Margin) -> np.ndarray:
        """The predicted excess, with the margin added."""
        shape_error = self.shape.error(self.shape.terms(units) - self._typical)
        error = np.hypot(self._level_error, shape_error)
        return self._level + self.shape.predict(units) + margin.of(error, self.deviation)

    def drawn(self, units: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Points by draws: excesses that are as likely as the predicted one is uncertain."""
        shapes = self.shape.deviations(self.shape.terms(units) - self._typical, draws, rng)
        levels = rng.normal(self._level, self._level_error, draws)
        return levels + self.shape.predict(units)[:, None] + shapes


class Model:
    """Surfaces through rows that did not fail. `prices` are the limits' Lagrange multipliers."""

    def __init__(
        self,
        gaussian: Gaussian,
        units: np.ndarray,
        seen: Rows,
        prices: np.ndarray,
        previous: "Model | None",
    ) -> None:
        paired = is_paired(seen)

        def fit(means: np.ndarray, earlier: Surface | None) -> Surface:
            rows = seen._replace(means=means).take(paired)
            return Surface(gaussian, units[paired], rows, earlier)

        self.objective: Surface = fit(seen.means, previous.objective if previous else None)
        z = gaussian.standardised(units)
        weights = nearness(z) * seen.replications
        self._level = (seen.means - self.objective.predict(units)) @ (weights / weights.sum())
        self.limits: list[LimitSurface] = []
        excess = _smoothed(seen)
        for j in range(len(prices)):
            shape = fit(excess[:, j], previous.limits[j].shape if previous else None)
            self.limits.append(LimitSurface(shape, z, units, seen, j))
        #: Each limit's typical variation here, by which limits are compared.
        self.sizes = np.array([limit.shape.unit for limit in self.limits])
        #: The objective plus the priced limits. Its curvature is the one that a step feels.
        self.lagrangian: Surface = self.objective
        if prices.any():
            priced = seen.means + excess @ prices
            self.lagrangian = fit(priced, previous.lagrangian if previous else None)

    def estimate(self, units: np.ndarray) -> float:
        """The objective at one point, level and all."""
        return float(self._level + self.objective.predict(units[None])[0])

    def optima(self, units: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
        """For each random draw of the surfaces, the cheapest of the points within the limits."""
        costs = self.objective.deviations(self.objective.terms(units), draws, rng)
        costs += self.objective.predict(units)[:, None]
        excesses = np.stack([limit.drawn(units, draws, rng) for limit in self.limits], axis=-1)
        return np.lexsort((costs, (excesses.clip(min=0) / self.sizes).sum(axis=-1)), axis=0)[0]

    def bounds(self, units: np.ndarray, margin: Margin) -> np.ndarray:
        """Points by limits: the predicted excess, with the margin added."""
        columns = [limit.bound(units, margin) for limit in self.limits]
        return np.reshape(columns, (len(self.limits), len(units))).T

    def violation(self, units: np.ndarray, margin: Margin) -> np.ndarray:
        """For each point, 0 if it keeps the margin, and more the farther it is from that."""
        return (self.bounds(units, margin).clip(min=0) / self.sizes).sum(axis=1)


def _smoothed(seen: Rows) -> np.ndarray:
    """The excess, with a soft edge in place of a quantile's jump from 0 to 1 at the bound.

    This shows a surface's shape through far less noise. The level still comes from the excess.
    """
    soft = seen.overshoot != seen.excess
    distances = np.where(soft, seen.overshoot, 0)
    typical = np.ones(soft.shape[1])
    for j in np.flatnonzero(distances.any(axis=0)):
        typical[j] = np.median(np.abs(distances[distances[:, j] != 0, j]))
    edge = ndtr(distances / (_SOFTNESS * typical))
    return np.where(soft, seen.excess - (distances > 0) + edge, seen.excess)


def is_paired(seen: Rows) -> np.ndarray:
    """Which rows have company in their group. The others say nothing of a surface's shape."""
    _, groups, sizes = np.unique(seen.groups, return_inverse=True, return_counts=True)
    return sizes[groups] > 1
