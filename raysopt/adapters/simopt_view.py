"""A run, in the shape of the problem that SimOpt's solvers expect."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from types import SimpleNamespace
from typing import Any

import numpy as np

from raysopt.adapters.library import SIMOPT
from raysopt.adapters.simopt import has_gradients, original
from raysopt.adapters.solver import StandIn
from raysopt.model.solving.batch import Observed
from raysopt.model.solving.bridge import Observe
from raysopt.model.solving.search import Search


@dataclass
class Stream:
    """Takes the place of a solution's generators, and so says which named stream is its own.

    SimOpt copies it for each new solution, and advances it if solutions are not to share it.
    """

    number: int = 0
    #: Where its solution is observed, as a batch of one point.
    points: np.ndarray | None = None
    #: Replications that were observed to fill a block, and that the solver has not had yet.
    spare: list[Any] = field(default_factory=list)

    def advance_substream(self) -> None:
        self.number += 1

    def __deepcopy__(self, _: Any) -> "Stream":
        return Stream(self.number)


class ProblemView:
    """The attributes and methods of `simopt.base.Problem` that its solvers use."""

    model = SimpleNamespace(n_rngs=1)

    def __init__(self, search: Search, observe: Observe, solver: Any, gradients: bool) -> None:
        self._search, self._observe, self._solver = search, observe, solver
        self._base = SIMOPT.load("simopt.base")
        self._original = original(search.problem)
        self._samples = self._sample_forever()
        self._stand_in = StandIn()
        self._recommended: Any = None
        space = search.space
        self._free = (space.lower < space.upper) | space.integer  # NELDMD fails on a fixed real
        self.dim = int(self._free.sum())
        self.n_stochastic_constraints = len(search.problem.limits)
        self.minmax = (-int(search.problem.sign),)
        self.factors: dict[str, Any] = {"budget": search.budget}
        self.orient(search.start, mirrored=False)
        self.gradient_available = gradients and has_gradients(search.problem)

    def orient(self, start: np.ndarray, mirrored: Any) -> None:
        """Set the solver's start, and a mask of the variables that it sees with the other sign."""
        space = self._search.space
        self._signs = np.where(mirrored, -1.0, 1.0)
        self.lower_bounds = self._vector(np.where(mirrored, space.upper, space.lower))
        self.upper_bounds = self._vector(np.where(mirrored, space.lower, space.upper))
        self.factors["initial_solution"] = self._vector(start)

    def vector_to_factor_dict(self, _: tuple[float, ...]) -> dict[str, Any]:
        return {}

    def get_random_solution(self, rng: Any) -> tuple[float, ...]:
        if self._original is not None:
            return self._original.get_random_solution(rng)
        return self._vector(next(self._samples))

    def simulate(self, solution: Any, num_macroreps: int = 1) -> None:
        """Give a solution the next replications of its stream."""
        self._note_recommendation()
        [stream] = solution.rng_list
        if stream.points is None:
            stream.points = self.point(solution.x)[None]
        missing = int(num_macroreps) - len(stream.spare)
        if missing > 0:
            first = solution.n_reps + len(stream.spare)
            named = self._search.problem.state is None
            address = {"stream": stream.number, "first": first} if named else {}
            seen = self._observe(stream.points, missing, **address)
            stream.spare += self._results(seen, solution)
        for _ in range(num_macroreps):
            solution.add_replicate_result(stream.spare.pop(0))

    def simulate_up_to(self, solutions: list[Any], n_reps: int) -> None:
        for solution in solutions:
            self.simulate(solution, n_reps - solution.n_reps)

    def point(self, x: Any) -> np.ndarray:
        """The point that is observed for a proposal: itself, if it is feasible."""
        start = self._search.start
        proposal = self._signs * start
        proposal[self._free] = x
        return self._search.repair(self._signs * proposal, start)

    def _note_recommendation(self) -> None:
        recommended = self._solver.recommended_solns
        if recommended and recommended[-1] is not self._recommended:
            self._recommended = recommended[-1]
            self._search.recommend(self.point(self._recommended.x))

    def _results(self, seen: Observed, solution: Any) -> list[Any]:
        """SimOpt knows no failures, so a failed replication gets its solution's mean."""
        values = seen.sign * seen.values[0]
        mean = seen.sign * self._stand_in(seen.means)[0]
        if seen.failures:
            filler = solution.objectives_mean[0] if solution.n_reps else mean
            values = np.where(np.isnan(values), filler, values)
        objectives = map(self._base.Objective, values.tolist(), self._gradients(seen, "gradient"))
        constraints = [self._constraint(seen, j) for j in range(self.n_stochastic_constraints)]
        return [
            self._base.RepResult([objective], others or None)
            for objective, *others in zip(objectives, *constraints, strict=True)
        ]

    def _constraint(self, seen: Observed, j: int) -> Iterator[Any]:
        """A failed replication gets the batch's mean, or breaks the limit if there is none."""
        values, mean = seen.excess_values[0, :, j], seen.excess[0, j]
        values = np.where(np.isnan(values), mean if np.isfinite(mean) else 1.0, values)
        output = self._search.problem.limits[j].text.removesuffix(" <= 0")
        gradients = self._gradients(seen, f"gradient of {output}")
        return map(self._base.StochasticConstraint, values.tolist(), gradients)

    def _gradients(self, seen: Observed, name: str) -> Any:
        """A row for each replication, or None for each if the solver gets no such gradient."""
        if not self.gradient_available or f"{name}[0]" not in seen.outputs:
            return [None] * seen.values.size
        return np.concatenate([seen.outputs[f"{name}[{i}]"] for i in range(self.dim)]).T

    def _vector(self, x: np.ndarray) -> tuple[float, ...]:
        x = self._signs * x
        whole = self._search.space.integer & np.isfinite(x)
        values = [int(v) if w else v for v, w in zip(x.tolist(), whole, strict=True)]
        return tuple(compress(values, self._free))

    def _sample_forever(self) -> Iterator[np.ndarray]:
        while True:
            yield from self._search.sample(100)
