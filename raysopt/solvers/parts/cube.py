"""One view of every kind of space: coordinates in which each variable's range is about 1."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree

from raysopt.model.solving.search import Search
from raysopt.model.spaces.space import Finite, Permutation, Space


def layout(space: Space) -> tuple[np.ndarray, dict[int, int]]:
    """The ordered variables that can vary, and the number of options of each unordered one."""
    free = space.lower < space.upper
    options = {int(i): int(space.upper[i]) + 1 for i in np.flatnonzero(free & space.unordered)}
    return np.flatnonzero(free & ~space.unordered), options


def count_axes(space: Space) -> int:
    """The dimension of the space's cube."""
    ordered, options = layout(space)
    return len(ordered) + sum(options.values())


class Walls(NamedTuple):
    """Linear constraints in the cube's units: `lower <= matrix @ units <= upper`."""

    matrix: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Cube:
    """An axis for each ordered variable, and then one for each option of each Choice.

    A bounded variable runs from 0 to 1. An open one has no range to go by, so it is measured from
    `origin` in multiples of `scale`. By default these are the search's start and scale, and only
    unbounded variables are open. A finite `scale` opens a variable whatever its bounds.
    """

    def __init__(
        self, search: Search, origin: np.ndarray | None = None, scale: np.ndarray | None = None
    ) -> None:
        self.search = search
        space = self._space = search.space
        self._ordered, self._options = layout(space)
        self._origin = search.start if origin is None else origin
        width = space.upper - space.lower
        scale = np.where(np.isinf(width), search.scale, np.inf) if scale is None else scale
        self._open = np.isfinite(scale)
        #: What one unit is of each variable whose axis is straight.
        self._span = np.where(self._open, scale, width + space.step)

        # An amount with only a floor, such as a rate or a stock, tends to matter most near that
        # floor. Its axis is the square root of its height, which gives more room there.
        linear = search.problem.linear
        self._rooted = self._open & (space.step == 0) & (self._origin - space.lower <= scale)
        if linear is not None:
            self._rooted &= ~linear.matrix.any(axis=0)

        self.lower = self._per_axis(self._along(space.lower), 0.0)
        self.upper = self._per_axis(self._along(space.upper), 1.0)
        self.dimension = len(self.lower)
        #: Which axes are open.
        self.open = self._per_axis(self._open, False)
        #: The distance between an axis's values; 0 if it is continuous. See also `step_at`.
        self.step = self._per_axis(space.step / np.where(width > 0, self._span, 1), 1.0)
        self._uneven = self._per_axis(space.log & (space.step > 0), False)
        self._listed = KDTree(self.units(space.points)) if isinstance(space, Finite) else None
        if self._listed:
            self.step = np.array([np.median(np.diff(np.unique(u))) for u in self._listed.data.T])
        if isinstance(space, Permutation):  # an item must pass a neighbour that moves as well
            self.lower, self.upper = np.zeros(self.dimension), np.ones(self.dimension)
            self.step = 1.5 * self.step

    def _per_axis(self, by_variable: np.ndarray, for_options: float) -> np.ndarray:
        options = np.full(sum(self._options.values()), for_options)
        return np.concatenate([by_variable[self._ordered], options])

    def _along(self, points: np.ndarray) -> np.ndarray:
        """The units of each variable, before Choices get their axes."""
        space, opened, rooted = self._space, self._open, self._rooted
        units = space.to_unit(points)
        if opened.any():
            units[..., opened] = (points[..., opened] - self._origin[opened]) / self._span[opened]
            heights = points[..., rooted] - space.lower[rooted]
            units[..., rooted] = np.sqrt(heights / (self._span[rooted] / 2))
        return units

    def units(self, points: np.ndarray) -> np.ndarray:
        options = [points[..., [i]] == np.arange(n) for i, n in self._options.items()]
        return np.concatenate([self._along(points)[..., self._ordered], *options], axis=-1)

    def points(self, units: np.ndarray) -> np.ndarray:
        """Near points of the space that meet its linear constraints."""
        points = self.rounded(units)
        return points if self.search.problem.linear is None else self.search.project(points)

    def rounded(self, units: np.ndarray) -> np.ndarray:
        """The nearest points of the space."""
        space, opened, rooted = self._space, self._open, self._rooted
        if self._listed:
            return space.points[self._listed.query(units)[1]]
        at = len(self._ordered)
        full = np.zeros((len(units), space.dimension))
        full[:, self._ordered] = units[:, :at]
        points = space.from_unit(np.where(opened, 0, full))
        if opened.any():
            points[:, opened] = self._origin[opened] + full[:, opened] * self._span[opened]
            heights = full[:, rooted].clip(min=0) ** 2 * self._span[rooted] / 2
            points[:, rooted] = space.lower[rooted] + heights
            points = space.project(points)
        for i, n in self._options.items():
            points[:, i] = units[:, at : at + n].argmax(axis=1)
            at += n
        return points

    def step_at(self, units: np.ndarray) -> np.ndarray:
        """`step` at one place. The values of a log integer are far apart where they are small."""
        if not self._uneven.any():
            return self.step
        x, half = self.rounded(units[None])[0], self._space.log * self._space.step / 2
        return np.where(self._uneven, self.units(x + half) - self.units(x - half), self.step)

    @property
    def centre(self) -> np.ndarray:
        """The middle of each bounded axis, and the origin of each open one."""
        return np.where(self.open, self.units(self._origin), 0.5)

    def sample(self, n: int) -> np.ndarray:
        """Up to `n` random feasible points, within half a unit of the centre."""
        found = np.empty((0, self._space.dimension))
        for _ in range(20):
            if len(found) < n:
                points = self.points(
                    self.centre - 0.5 + self.search.rng.random((n, self.dimension))
                )
                found = np.vstack([found, points[self.search.feasible(points)]])
        return found[:n]

    @cached_property
    def walls(self) -> Walls:
        """The linear constraints, except any on a log variable or a Choice, which are not flat."""
        linear, start = self.search.problem.linear, self.search.start
        if linear is None or self._listed:
            return Walls(np.empty((0, self.dimension)), np.empty(0), np.empty(0))
        matrix = np.array([self._per_axis(row * self._span, 0.0) for row in linear.matrix])
        offset = linear.matrix @ start - matrix @ self.units(start)
        bent = self._space.log | self._space.unordered
        straight = ~linear.matrix[:, bent].any(axis=1) & matrix.any(axis=1)
        lower, upper = linear.lower - offset, linear.upper - offset
        return Walls(matrix[straight], lower[straight], upper[straight])

    @cached_property
    def plane(self) -> np.ndarray | None:
        """Orthonormal columns for the directions that keep the equalities, if there are any."""
        normals = self.walls.matrix[self.walls.lower == self.walls.upper]
        if not len(normals):
            return None
        basis = null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        return basis if basis.size else None
