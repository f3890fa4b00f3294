"""The prior: uniform on each variable's own scale, within the constraints."""

import numpy as np
from scipy.linalg import qr

from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Allocation, Finite


class Prior:
    """A problem's allowed points, as part of a unit cube on which the prior is uniform.

    The cube has no axis for a pinned variable, or for one that follows from an equality. A list of
    points has a single axis, which is the place in the list.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, space = problem, problem.space
        self._space, self._varies = space, space.lower < space.upper
        self._listed = None
        if isinstance(space, Finite):
            self._listed = space.points[problem.allows(space.points)]
        self._matrix, self._totals, self._solved = _equalities(problem)
        self._free = np.setdiff1d(np.flatnonzero(self._varies), self._solved)
        self.dimension = len(self._free) if self._listed is None else 1
        self._ordered = self._free[~space.unordered[self._free]]
        self._choices = self._free[space.unordered[self._free]]
        options = int((space.upper[self._choices] + 1).sum())
        steps = space.step / np.where(self._varies, space.upper - space.lower + space.step, 1)
        #: The least variance of each of `inputs`, so that a level keeps its neighbours in sight.
        self.floor = np.r_[steps[self._ordered] ** 2 / 12, np.full(options, 0.01)] + 1e-18

    def points(self, units: np.ndarray) -> np.ndarray:
        if self._listed is not None:
            places = (units[:, 0] * len(self._listed)).astype(int)
            return self._listed.take(places, axis=0, mode="clip")
        full = np.zeros((len(units), self._space.dimension))
        full[:, self._free] = units
        if isinstance(self._space, Allocation):
            points = np.floor(full * (self._space.total + 1))
        else:
            points = self._space.from_unit(full)
        if len(self._solved):
            points[:, self._solved] = 0
            left = self._totals - points @ self._matrix.T
            solved = left @ np.linalg.pinv(self._matrix[:, self._solved]).T
            stepped = self._space.step[self._solved] > 0
            points[:, self._solved] = np.where(stepped, solved.round(9), solved) + 0.0
        return points

    def units(self, points: np.ndarray) -> np.ndarray:
        if self._listed is None:
            return self._space.to_unit(points)[:, self._free]
        places = {point.tobytes(): i for i, point in enumerate(self._listed)}
        return (np.array([[places[point.tobytes()]] for point in points]) + 0.5) / len(places)

    def inputs(self, points: np.ndarray) -> np.ndarray:
        """Points as a regression takes them: on their own scales, with a column for each option."""
        options = [points[:, [i]] == np.arange(self._space.upper[i] + 1) for i in self._choices]
        return np.hstack([self._space.to_unit(points)[:, self._ordered], *options])

    def allows(self, units: np.ndarray) -> np.ndarray:
        allowed = np.all((units >= 0) & (units < 1), axis=1)
        if len(self._solved) or not self._problem.unconstrained:
            allowed[allowed] = self._problem.allows(self.points(units[allowed]))
        return allowed

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` draws in the cube: by rejection, and by a random walk if the region is small."""
        found = np.empty((0, self.dimension))
        for _ in range(30):
            units = rng.random((max(n, 2000), self.dimension))
            found = np.vstack([found, units[self.allows(units)]])
            if len(found) >= n:
                return found[:n]
        if self._problem.linear is not None or isinstance(self._space, Allocation):
            points = self._space.sample(rng, 200)
            if self._problem.linear is not None:
                points = self._problem.linear.sample(rng, points)
            units = self.units(points).clip(0, 1 - 1e-12)
            found = np.vstack([found, units[self.allows(units)]])
        if len(found) < 2:
            raise RaysoptError(
                "Hardly any point within the bounds meets the `feasible` rule. Narrow the bounds, "
                "or state the rule as linear constraints."
            )
        walkers = found[rng.integers(len(found), size=max(n, 200))]
        for _ in range(200):
            apart = rng.permutation(walkers) - rng.permutation(walkers)
            moved = walkers + rng.random((len(walkers), 1)) ** 2 * apart
            moved += 1e-3 * rng.standard_normal(moved.shape) * rng.random((len(walkers), 1)) ** 4
            walkers = np.where(self.allows(moved)[:, None], moved, walkers)
        return walkers[:n]


def _equalities(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The equalities, as a matrix and totals, and the variables that they are solved for."""
    space, linear = problem.space, problem.linear
    matrix, totals = np.empty((0, space.dimension)), np.empty(0)
    if linear is not None and not isinstance(space, Finite):
        # One that names a choice holds for a share of the cube, or is left to `allows` to refuse.
        equal = (linear.lower == linear.upper) & ~linear.matrix[:, space.unordered].any(axis=1)
        matrix, totals = linear.matrix[equal], linear.lower[equal]
    if isinstance(space, Allocation):
        matrix, totals = np.vstack([matrix, np.ones(space.dimension)]), np.r_[totals, space.total]
    if not len(matrix):
        return matrix, totals, np.empty(0, int)
    # A plain real number is best solved for: it takes any value, and its prior is flat.
    fitness = np.where(space.step > 0, 1e-6, np.where(space.log, 1e-3, 1.0))
    weighted = np.sign(space.upper - space.lower) * fitness * matrix
    order = qr(weighted, mode="r", pivoting=True)[1]
    return matrix, totals, np.sort(order[: np.linalg.matrix_rank(weighted)])
