"""Linear constraints on a space's variables: the region that they leave, however small."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.spaces.polytope import Polytope
from raysopt.model.spaces.space import Allocation, Finite, Space

MAX_VARIABLES = 200
#: Sums may miss a bound by this share of their terms, as 0.1 + 0.2 misses 0.3.
_ROUNDING = 1e-10
_MOST_MOVES = 30


class Linear:
    """`lower <= matrix @ x <= upper`, with a row for each of `texts`."""

    def __init__(
        self,
        space: Space,
        texts: Sequence[str],
        matrix: Sequence[np.ndarray],
        lower: Sequence[float],
        upper: Sequence[float],
    ) -> None:
        self._space, self.texts = space, tuple(texts)
        self.matrix, self.lower, self.upper = np.array(matrix), np.array(lower), np.array(upper)
        #: The variables that the constraints tie together. The others are left as they are.
        self._tied = np.flatnonzero(self.matrix.any(axis=0) | isinstance(space, Allocation))
        if len(self._tied) > MAX_VARIABLES:
            raise RaysoptError(
                f"The constraints name {len(self._tied):,} variables, and the limit is "
                f"{MAX_VARIABLES}. State the others in a `feasible` rule."
            )
        if self._is_empty(np.ones(len(texts), bool)):
            raise RaysoptError(
                f"No point within the bounds meets {' and '.join(self._conflict())}. "
                "Loosen a constraint, or widen the bounds."
            )

    def broken(self, points: np.ndarray) -> np.ndarray:
        """For each point and constraint, whether the point breaks it."""
        sums = points @ self.matrix.T
        rounding = _ROUNDING * (np.abs(points) @ np.abs(self.matrix.T))
        return ~((sums <= self.upper + rounding) & (sums >= self.lower - rounding))

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.logical_not(self.broken(points).any(axis=-1))

    def project(self, points: np.ndarray) -> np.ndarray:
        """Points of the space that meet the constraints, near the given ones."""
        result = self._space.project(points)
        for i in np.flatnonzero(~self.holds(result)):
            result[i] = self._nearest(points[i], result[i])
        return result

    def sample(self, rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
        """Replace those of some random points that break a constraint by random ones that don't."""
        wrong = np.flatnonzero(~self.holds(points))
        points = points.copy()
        if isinstance(self._space, Finite):
            points[wrong] = self._listed[rng.integers(len(self._listed), size=len(wrong))]
        elif len(wrong) and self._polytope.bounded:
            points[np.ix_(wrong, self._tied)] = self._polytope.sample(rng, len(wrong))
        return self.project(points)

    def _nearest(self, wanted: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`x` is `wanted` as a point of the space. Cheap ways come first, and a sure one last."""
        space, tied, polytope = self._space, self._tied, self._polytope
        if isinstance(space, Finite):
            distances = (space.to_unit(self._listed) - space.to_unit(wanted)) ** 2
            return self._listed[distances.sum(axis=1).argmin()]
        x[tied] = relaxed = polytope.nearest(wanted[tied])
        x = space.project(x)
        for _ in range(_MOST_MOVES):
            if self._is_met(x):
                return x
            moved = polytope.improved(x[tied], relaxed)
            if moved is None:
                break
            x[tied] = moved
        exact = polytope.nearest_on_steps(relaxed)
        x[tied] = self._some_point if exact is None else exact
        x = space.project(x)
        if not self._is_met(x):  # the solver's tolerance is wider than ours
            x[tied] = polytope.with_reals_fitted(x[tied])
        return x

    def _is_met(self, x: np.ndarray) -> bool:
        return bool(self.holds(x) and self._space.contains(x[None])[0])

    @cached_property
    def _listed(self) -> np.ndarray:
        return self._space.points[self.holds(self._space.points)]

    @cached_property
    def _polytope(self) -> Polytope:
        return self._polytope_of(np.ones(len(self.texts), bool))

    @cached_property
    def _some_point(self) -> np.ndarray | None:
        return self._polytope.nearest_on_steps(None)

    def _polytope_of(self, rows: np.ndarray) -> Polytope:
        space, tied = self._space, self._tied
        matrix, lower, upper = self.matrix[rows][:, tied], self.lower[rows], self.upper[rows]
        if isinstance(space, Allocation):
            matrix = np.vstack([matrix, np.ones(len(tied))])
            lower, upper = np.append(lower, space.total), np.append(upper, space.total)
        return Polytope(
            matrix, lower, upper, space.lower[tied], space.upper[tied], space.step[tied]
        )

    def _is_empty(self, rows: np.ndarray) -> bool:
        if isinstance(self._space, Finite):
            return bool(self.broken(self._space.points)[:, rows].any(axis=1).all())
        if not len(self._tied):
            return bool(self.broken(np.zeros(self._space.dimension))[rows].any())
        return self._polytope_of(rows).nearest_on_steps(None) is None

    def _conflict(self) -> list[str]:
        """Constraints that contradict each other, of which none can be spared."""
        needed = np.ones(len(self.texts), bool)
        for i in range(len(needed)):
            needed[i] = False
            needed[i] = not (needed.any() and self._is_empty(needed))
        return [repr(text) for text in dict.fromkeys(np.array(self.texts)[needed].tolist())]
