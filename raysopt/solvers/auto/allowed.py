"""From a step's end to a point that may be recommended: on the grid, feasible, and not failing."""

import math
from typing import NamedTuple

import numpy as np

from raysopt.solvers.auto.gaussian import Gaussian
from raysopt.solvers.auto.margins import Margin
from raysopt.solvers.auto.model import Model
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.parts.cube import Cube

#: Where points fail: how far a step's end may be drawn back towards those that did not.
RETREATS = np.array([0, 0.1, 0.25, 0.5, 1])
_SWEEPS, _MOVES = 12, 64


class Neighbourhood(NamedTuple):
    """A round's Gaussian and model, with the units of its rows and which of them failed."""

    cube: Cube
    gaussian: Gaussian
    model: Model
    known: np.ndarray
    failed: np.ndarray
    observations: int

    def best(self, z: np.ndarray, x: np.ndarray, margin: Margin) -> np.ndarray:
        """The point at `z` if it is allowed, or else the best that a search of the model finds."""
        cube, gaussian = self.cube, self.gaussian
        end = cube.points(gaussian.at(z)[None])
        allowed = self.allows(end)[0]
        if allowed and not cube.step.any():
            return end[0]
        reach = np.linalg.norm(z) + math.sqrt(gaussian.rank + 2)
        leeway = np.maximum(1.01 * cube.step_at(gaussian.mean), gaussian.sd / 2)
        candidates = np.vstack([x, end])
        for _ in range(_SWEEPS):
            units = cube.units(candidates)
            inside = np.linalg.norm(gaussian.standardised(units), axis=1) <= reach
            if self.model.limits and allowed:  # a surface is often most wrong where it is cheapest
                inside &= (np.abs(units - cube.units(end)) <= leeway).all(axis=1)
            barred = ~(inside & self.allows(candidates))
            keys = self.model.objective.predict(units), self.model.violation(units, margin), barred
            best = np.lexsort(keys)[0]
            x = x if barred[best] else candidates[best]
            candidates = np.vstack([x, self._near(x)])
        return x

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Whether each is feasible, and its neighbours failed less often than is usual here."""
        feasible = self.cube.search.feasible(points)
        if not self.failed.any():
            return feasible
        z = self.gaussian.standardised(self.cube.units(points))
        known = self.gaussian.standardised(self.known)
        neighbours = np.argsort((known**2).sum(axis=1) - 2 * z @ known.T, axis=1)[:, :5]
        return feasible & (self.failed[neighbours].mean(axis=1) <= self.failed.mean() / 2)

    def _near(self, x: np.ndarray) -> np.ndarray:
        """Random moves of all lengths, in which a discrete axis either stays or changes value."""
        cube, rng, units = self.cube, self.cube.search.rng, self.cube.units(x)
        moves = rng.standard_normal((_MOVES, self.gaussian.rank)) @ self.gaussian.root.T
        moves *= 2 * 0.03 ** rng.random((_MOVES, 1))
        hops = np.sign(moves) * np.maximum(1.001 * cube.step_at(units), np.abs(moves))
        hops *= rng.random(moves.shape) < 1.5 / (cube.dimension + 1)
        points = np.unique(cube.rounded(units + np.where(cube.step, hops, moves)), axis=0)
        return points if cube.search.problem.linear is None else cube.search.project(points)

    def proven(
        self, observer: Observer, wanted: np.ndarray, otherwise: np.ndarray
    ) -> Asking[np.ndarray]:
        """The first point that does not fail, on the way from `wanted` to those that did not."""
        start, safe = self.cube.units(wanted), self.known[~self.failed].mean(axis=0)
        points = self.cube.points(start + RETREATS[:, None] * (safe - start))
        points = points[observer.search.feasible(points)][: observer.remaining]
        if not len(points):
            return otherwise
        replications = max(1, min(observer.width, observer.remaining) // len(points))
        fine = (yield from observer.observe(points, replications)).worked
        return points[fine.argmax()] if fine.any() else otherwise
