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
    """`lower <= matrix @ x <= upper`, with a row for each of `texts`.

    A Choice of numbers counts as its number, though a point holds its index. For the geometry it
    becomes a 0 or 1 for each option, and those sum to 1.
    """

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
        self._choices = {i: space.numbers[i] for i in self._tied.tolist() if i in space.numbers}
        self._ordered = self._tied[~space.unordered[self._tied]]
        self._options = sum(map(len, self._choices.values()))
        self._log = np.r_[space.log[self._ordered], np.zeros(self._options, bool)]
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

    def sums(self, points: np.ndarray) -> np.ndarray:
        """For each point and constraint, the quantity that is bounded."""
        return self.quantities(points) @ self.matrix.T

    def broken(self, points: np.ndarray) -> np.ndarray:
        """For each point and constraint, whether the point breaks it."""
        sums = self.sums(points)
        rounding = _ROUNDING * (np.abs(self.quantities(points)) @ np.abs(self.matrix.T))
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
            if self._log.any():
                near = self._lifted(self.project(points[wrong]))
                inside = self._polytope.scattered(rng, near, self._log)
            else:
                inside = self._polytope.sample(rng, len(wrong))
            points[wrong] = self._lowered(inside, points[wrong])
        return self.project(points)

    def and_also(self, i: int, lower: float, upper: float) -> "Linear | None":
        """These constraints with further bounds on variable `i`. None if no point is left."""
        matrix = [*self.matrix, np.arange(self._space.dimension) == i]
        try:
            return Linear(
                self._space, [*self.texts, ""], matrix, [*self.lower, lower], [*self.upper, upper]
            )
        except RaysoptError:
            return None

    def _nearest(self, wanted: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`x` is `wanted` as a point of the space. Cheap ways come first, and a sure one last."""
        space, polytope = self._space, self._polytope
        if isinstance(space, Finite):
            distances = (space.to_unit(self._listed) - space.to_unit(wanted)) ** 2
            return self._listed[distances.sum(axis=1).argmin()]
        if self._log.any():
            x = wanted = self._point(polytope.nearest_in_ratio(self._lifted(x), self._log), x)
            if self._is_met(x):
                return x
        relaxed = polytope.nearest(self._lifted(np.where(space.unordered, x, wanted)))
        x = self._point(relaxed, x)
        for _ in range(_MOST_MOVES):
            if self._is_met(x):
                return x
            moved = polytope.improved(self._lifted(x), relaxed)
            if moved is None:
                break
            x = self._lowered(moved, x)
        exact = polytope.nearest_on_steps(relaxed)
        x = self._point(self._some_point if exact is None else exact, x)
        if not self._is_met(x):  # the solver's tolerance is wider than ours
            x = self._lowered(polytope.with_reals_fitted(self._lifted(x)), x)
        return x

    def quantities(self, points: np.ndarray) -> np.ndarray:
        """The points, with each Choice's number in place of its index."""
        if not self._choices:
            return points
        quantities = np.array(points, float)
        for i, numbers in self._choices.items():
            quantities[..., i] = numbers.take(quantities[..., i].astype(int), mode="clip")
        return quantities

    def _lifted(self, points: np.ndarray) -> np.ndarray:
        """The polytope's coordinates: the tied variables with an order, and then the options."""
        options = [points[..., [i]] == np.arange(len(n)) for i, n in self._choices.items()]
        return np.concatenate([points[..., self._ordered], *options], axis=-1)

    def _lowered(self, lifted: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The inverse of `_lifted`. The other variables are taken from `points`."""
        points, at = points.copy(), len(self._ordered)
        points[..., self._ordered] = lifted[..., :at]
        for i, numbers in self._choices.items():
            points[..., i] = lifted[..., at : at + len(numbers)].argmax(axis=-1)
            at += len(numbers)
        return points

    def _point(self, lifted: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._space.project(self._lowered(lifted, x))

    def _is_met(self, x: np.ndarray) -> bool:
        return bool(self.holds(x) and self._space.contains(x[None])[0])

    @cached_property
    def _listed(self) -> np.ndarray:
        return self._space.points[self.holds(self._space.points)]

    @cached_property
    def _polytope(self) -> Polytope:
        return self._polytope_of(np.ones(len(self.texts), bool))

    @cached_property
    def _some_point(self) -> np.ndarray:
        point = self._polytope.nearest_on_steps(None)
        assert point is not None
        return point

    def _polytope_of(self, rows: np.ndarray) -> Polytope:
        space, ordered, choices = self._space, self._ordered, self._choices
        weights, lower, upper = self.matrix[rows], self.lower[rows], self.upper[rows]
        matrix = np.hstack([weights[:, ordered], *(weights[:, [i]] * choices[i] for i in choices)])
        owners = np.concatenate([ordered, *(np.full(len(choices[i]), i) for i in choices)])
        totals = [(owners == i, 1) for i in choices]
        if isinstance(space, Allocation):
            totals = [(np.ones(len(ordered)), space.total)]
        for members, total in totals:
            matrix = np.vstack([matrix, members])
            lower, upper = np.append(lower, total), np.append(upper, total)
        least, most = space.lower[owners], np.where(space.unordered, 1, space.upper)[owners]
        return Polytope(matrix, lower, upper, least, most, space.step[owners])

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
