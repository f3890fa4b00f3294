"""A run as the function of a vector that most libraries expect to minimise."""

import math
from typing import Any, ClassVar

import numpy as np

from raysopt.adapters.solver import LibrarySolver, StandIn
from raysopt.model.settings import Count
from raysopt.model.solving.bridge import Observe
from raysopt.model.solving.search import Search

#: The size of a library's first steps, as a share of each variable's range.
FIRST_STEP = 0.25
_MOST_REPLICATIONS = 1000

#: An entry of `Space.describe`.
Variable = dict[str, Any]


class BlackBoxSolver(LibrarySolver):
    """A solver that learns one mean of each point."""

    #: Whether the library fails on one variable, which then gets a copy that has no effect.
    needs_two_variables: ClassVar[bool] = False

    replications: Count | None = None
    """Observations of each point. By default, they grow with the square root of the budget."""
    crn: bool = True
    """Whether the points that it compares share random numbers."""

    def is_unscaled(self, variable: Variable) -> bool:
        """Whether the library gets a variable in its own units, and not as a share of its range."""
        return False

    def minimise(self, box: "BlackBox") -> None:
        raise NotImplementedError

    def loop(self, search: Search, observe: Observe) -> None:
        box = BlackBox(self, search, observe)
        if box.variables and box.evaluations:
            self.minimise(box)


class BlackBox:
    """The variables that can vary, in coordinates in which each range is 1 and each scale linear.

    A proposal that is not feasible is observed, and recommended, at the point that `Search.repair`
    finds on the way to it from the start.
    """

    def __init__(self, solver: BlackBoxSolver, search: Search, observe: Observe) -> None:
        self.search, self._observe, self._crn = search, observe, solver.crn
        self._stand_in = StandIn()
        space = search.space
        variables = space.describe()["variables"]
        self._free = self._axes = np.flatnonzero(space.lower < space.upper)
        if solver.needs_two_variables and len(self._free) == 1:
            self._axes = self._free.repeat(2)
        self._unscaled = np.array([solver.is_unscaled(variable) for variable in variables])
        closed = np.isfinite(space.upper - space.lower)
        self._stretch = np.where(closed, 1.0, search.scale)  # `to_unit` leaves open axes alone

        self.variables = [variables[i] for i in self._axes]
        self.unscaled = self._unscaled[self._axes]
        self.start = self._coordinates(search.start)
        self.lower = self._coordinates(space.lower)
        self.upper = self._coordinates(space.upper)
        #: Each coordinate's range or, where that is infinite, a guess from the start.
        self.width = np.where(self.unscaled, search.scale[self._axes], 1.0)

        replications = solver.replications or _default_replications(search)
        self._replications = math.ceil(replications / search.block) * search.block
        #: How many points the budget pays for.
        self.evaluations = search.budget // self._replications

    def seed(self) -> int:
        return int(self.search.rng.integers(2**32))

    def mean(self, proposal: Any) -> float:
        """One point's mean. With `crn`, every point of the run gets the same random numbers."""
        named = self._crn and self.search.problem.state is None
        stream = 0 if named else None
        seen = self._observe([self._point(proposal)], self._replications, stream=stream)
        return self._stand_in(seen.means)[0]

    def means(self, proposals: Any) -> list[float]:
        """The means of a generation. With `crn`, its points share fresh random numbers."""
        points = [self._point(proposal) for proposal in proposals]
        seen = self._observe(points, self._replications, self._crn)
        return self._stand_in(seen.means)

    def noise(self, draws: int) -> float:
        """The standard deviation of a mean, estimated from so many at the start. 0 if unknown."""
        self.evaluations -= draws
        means = self._observe([self.search.start] * draws, self._replications, False).means
        worked = means[np.isfinite(means)]
        return float(worked.std(ddof=1)) if len(worked) > 1 else 0.0

    def recommend(self, proposal: Any) -> None:
        self.search.recommend(self._point(proposal))

    def _coordinates(self, x: np.ndarray) -> np.ndarray:
        scaled = self.search.space.to_unit(x) / self._stretch
        return np.where(self._unscaled, x, scaled)[self._axes]

    def _point(self, proposal: Any) -> np.ndarray:
        search = self.search
        if np.array_equal(proposal, self.start):  # scaling there and back could change a last bit
            return search.start
        given = search.start.copy()
        given[self._free] = proposal[: len(self._free)]
        x = np.where(self._unscaled, given, search.space.from_unit(given * self._stretch))
        return search.repair(x, search.start)


def is_counted(variable: Variable) -> bool:
    """Whether its values are consecutive whole numbers, on a linear scale."""
    return variable["type"] != "real" and not variable.get("log") and variable.get("step", 1) == 1


def _default_replications(search: Search) -> int:
    """Beyond ten points for each variable, a larger budget buys points and replications alike."""
    if search.problem.deterministic:
        return 1
    least = 10 * (search.space.dimension + 1)
    return min(max(math.isqrt(search.budget // least), 1), _MOST_REPLICATIONS)
