"""The box that is searched, and the candidate points in it."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from raysopt.model.solving.search import Search
from raysopt.solvers.gp.kernel import Kernel
from raysopt.solvers.gp.warps import stretch, unstretch
from raysopt.solvers.parts.cube import Cube

#: The share of the box's width that is kept around the best point, where the bounds allow.
ROOM = 0.25


class Region:
    """A space as the unit cube. Where the box ends before the space does, it grows as needed."""

    def __init__(self, search: Search) -> None:
        self._search, self._rng = search, search.rng
        cube = self._cube = Cube(search)
        self.dimension = cube.dimension
        start = cube.units(search.start)
        self._lower = np.where(np.isfinite(cube.lower), cube.lower, start - 0.5)
        self._upper = np.where(np.isfinite(cube.upper), cube.upper, start + 0.5)
        if search.problem.linear:  # they may leave only a tiny part of the box
            inside = np.vstack([search.start, search.sample(100)])
            self._lower = cube.units(inside).min(axis=0) - cube.step - 1e-9
            self._upper = cube.units(inside).max(axis=0) + cube.step + 1e-9
            self.cover(inside, room=ROOM)

    def units(self, points: np.ndarray) -> np.ndarray:
        return self.units_beyond(points).clip(0, 1)

    def units_beyond(self, points: np.ndarray) -> np.ndarray:
        """`units` of points that may lie outside the box. NaN where an axis has no such place."""
        with np.errstate(invalid="ignore"):
            return (self._cube.units(points) - self._lower) / (self._upper - self._lower)

    def points(self, units: np.ndarray) -> np.ndarray:
        """The nearest points of the space. They may still break the problem's `feasible` rule."""
        return self._cube.points(self._lower * (1 - units) + self._upper * units)

    def cover(self, points: np.ndarray, room: float = 0.0) -> None:
        """Grow the box, within the bounds, until the points are inside by a share of its width."""
        cube, units = self._cube, self._cube.units(points)
        spare = np.minimum(room * (self._upper - self._lower), 1e15)
        self._lower = np.minimum(self._lower, units.min(axis=0) - spare).clip(min=cube.lower)
        self._upper = np.maximum(self._upper, units.max(axis=0) + spare).clip(max=cube.upper)

    def log_bends(self) -> np.ndarray:
        """The bend that puts each axis on a log scale, or 0 unless its range is positive."""
        space, start = self._search.space, self._search.start
        positive = (space.lower > 0) & np.isfinite(space.upper)
        corners = np.where(positive, [space.lower, space.upper], start)
        geometric_mean = np.where(positive, np.sqrt(np.abs(corners)).prod(axis=0), start)
        low, middle, high = self._cube.units(np.vstack([corners[0], geometric_mean, corners[1]]))
        bends, axes = np.zeros(self.dimension), (low < middle) & (middle < high)
        bends[axes] = 2 * np.log((high - middle)[axes] / (middle - low)[axes])
        return bends.clip(0, 100)

    def design(self, n: int, bends: np.ndarray) -> np.ndarray:
        """A Latin hypercube, with random feasible points in place of infeasible ones."""
        if self._search.problem.linear:  # projection would put most of it on the edges
            return self._search.sample(n)
        strata = self._rng.random((n, self.dimension)).argsort(axis=0)
        points = self.points(unstretch((strata + self._rng.random(strata.shape)) / n, bends))
        infeasible = ~self._search.feasible(points)
        if infeasible.any():
            points[infeasible] = self._search.sample(int(infeasible.sum()))
        return points

    def anywhere(self, n: int, kernel: Kernel) -> np.ndarray:
        return self.points(unstretch(self._rng.random((n, self.dimension)), kernel.bends))

    def emptiest(self, taken: np.ndarray) -> np.ndarray | None:
        """The point that would bring the rest of the space nearest to an observation."""
        points = self.design(200, np.maximum(self.log_bends() - 1.5, 0))
        units = self.units(points)
        gaps = cdist(units, self.units(taken), "sqeuclidean").min(axis=1)
        gains = (gaps - cdist(units, units, "sqeuclidean")).clip(min=0).sum(axis=1)
        return points[gains.argmax()] if gains.any() else None

    def near(
        self, centres: np.ndarray, n: int, kernel: Kernel, least: float, most: float
    ) -> np.ndarray:
        """Random steps from the centres, of every size from `least` to `most` of the box.

        As in TuRBO, steps are longer along the axes that matter less, and many move only some.
        """
        rng, shape = self._rng, (n, self.dimension)
        origins = self.units(centres)[rng.integers(len(centres), size=n)]
        sizes = np.exp(rng.uniform(math.log(least), math.log(most), (n, 1)))
        sides = np.minimum(kernel.lengths / np.exp(np.log(kernel.lengths).mean()), 2.5)
        lots = rng.random(shape)
        moved = lots <= np.maximum(1.3 * rng.random((n, 1)), lots.min(axis=1, keepdims=True))
        steps = moved * sizes * sides * rng.standard_normal(shape)
        units = unstretch((stretch(origins, kernel.bends) + steps).clip(0, 1), kernel.bends)
        if self._cube.step.any():  # rounding would undo a short step, so some variables hop
            hops = (rng.random(shape) < 1.5 / self.dimension) * rng.normal(0, 1.2, shape)
            units += hops * self._cube.step / (self._upper - self._lower)
        return self.points(units.clip(0, 1))

    def first_feasible(self, points: np.ndarray, n: int) -> np.ndarray:
        """Up to `n` distinct feasible points, from the top. A user's rule may be slow."""
        found: dict[bytes, np.ndarray] = {}
        for at in range(0, len(points), 2 * n):
            chunk = points[at : at + 2 * n]
            found |= {point.tobytes(): point for point in chunk[self._search.feasible(chunk)]}
            if len(found) >= n:
                break
        return np.reshape([*found.values()][:n], (-1, points.shape[1]))
