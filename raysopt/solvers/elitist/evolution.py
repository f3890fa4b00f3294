"""Rudolph's model of evolution, as Chang (2009, section II) uses it: mat, reco, mut and sel."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field

from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver, solver_name
from raysopt.model.spaces.space import Allocation, Binary, Finite, Permutation, Space


class Evolution(Solver):
    """A population and its four operators, each of which a subclass may replace.

    An operator handles a whole generation at once, and draws from `search.rng`. Solutions are
    rows of numbers. `costs` are their sample means: smaller is better, NaN is not yet observed.
    The built-in operators meet the paper's assumptions A1, A2' and A3.
    """

    population: Count = Field(10, ge=2, le=100_000)
    """m, the number of solutions in a generation, and of its offspring."""
    tournament: Count = Field(3, le=1_000)
    """Each parent is the best of so many members drawn at random."""
    crossover: float = Field(0.9, ge=0, le=1)
    """The chance that an offspring mixes two parents' variables instead of copying one parent."""
    mutation: float | None = Field(None, gt=0, lt=1)
    """The chance that a variable mutates. By default 1 / n for n variables, and at most 1/2."""

    def objection(self, problem: Problem) -> str | None:
        if isinstance(problem.space, Finite) or problem.space.step.all():
            return None
        return "it needs a discrete space: any but a Box, and no Real without a step"

    def mate(self, costs: np.ndarray, search: Search) -> np.ndarray:
        """The places of each offspring's parents in the population: a row per offspring."""
        m = len(costs)
        best_of_several = search.rng.random((m, 2, self.tournament)).min(axis=2)
        return costs.argsort(kind="stable")[(m * best_of_several).astype(int)]

    def recombine(self, parents: np.ndarray, search: Search) -> np.ndarray:
        """An offspring of each set of parents, which are indexed by offspring, parent, variable."""
        first, second = parents[:, 0], parents[:, -1]
        u = search.rng.random((len(first), first.shape[1] + 1))
        mixed = np.where((u[:, 1:] < 0.5) & (u[:, :1] < self.crossover), second, first)
        if isinstance(search.space, Allocation | Permutation):
            return search.space.project(mixed)
        if isinstance(search.space, Finite):
            return np.where(search.space.contains(mixed)[:, None], mixed, first)
        return mixed

    def mutate(self, offspring: np.ndarray, search: Search) -> np.ndarray:
        """The offspring after mutation. One that is not feasible is bred again."""
        space, rng = search.space, search.rng
        hit = rng.random(offspring.shape) < (self.mutation or 1 / max(space.dimension, 2))
        if isinstance(space, Binary):
            return np.abs(offspring - hit)
        if isinstance(space, Allocation):
            return _transfer(offspring, hit, rng)
        if isinstance(space, Permutation):  # an item that is hit moves to any other place
            return space.from_unit(np.where(hit, rng.random(hit.shape), space.to_unit(offspring)))
        if isinstance(space, Finite):
            others = space.sample(rng, len(offspring))
            mixed = np.where(hit, others, offspring)
            return np.where(space.contains(mixed)[:, None], mixed, others)
        return np.where(hit, _shifted(offspring, space, search), offspring)

    def select(self, costs: np.ndarray, search: Search) -> np.ndarray:
        """The places of the survivors among the population, followed by its offspring."""
        # Offspring cannot be judged before they are observed, so they replace the worse half.
        m, half, rng = self.population, self.population // 2, search.rng
        parents = costs[:m].argsort(kind="stable")
        # The last place that is kept goes by lot, so that anyone may survive (A3).
        parents[half - 1] = parents[half - 1 + int(rng.random() * (m - half + 1))]
        offspring = m + rng.permutation(len(costs) - m)
        return np.concatenate([parents[:half], offspring, parents[half:]])[:m]

    def _evolve(
        self, members: np.ndarray, costs_of: Callable[[np.ndarray], np.ndarray], search: Search
    ) -> np.ndarray:
        """S_{t+1} = sel(S_t, offspring)."""
        costs = costs_of(members)
        offspring = self._offspring(members, costs, search)
        costs = np.concatenate([costs, costs_of(offspring)])
        survivors = self._places("select", self.select(costs, search), 1, len(costs))
        if len(survivors) != self.population:
            raise RaysoptError(
                f"{solver_name(self)}: `select` should keep {self.population} solutions, "
                f"the `population`, not {len(survivors)}."
            )
        return np.concatenate([members, offspring])[survivors]

    def _offspring(self, members: np.ndarray, costs: np.ndarray, search: Search) -> np.ndarray:
        """mut(reco(mat(S_t))). Where no try is feasible, a parent stands in."""
        found = members[:0]
        for _ in range(10):
            mates = self._places("mate", self.mate(costs, search), 2, len(members))
            shape = (len(mates), members.shape[1])
            brood = self._rows("recombine", self.recombine(members[mates], search), shape)
            brood = self._rows("mutate", self.mutate(brood, search), shape)
            if search.problem.linear is not None:
                brood = search.project(brood)
            feasible = search.feasible(brood)
            if not len(found) and feasible.all():
                return brood
            found = np.concatenate([found, brood[feasible]])
            if len(found) >= len(brood):
                return found[: len(brood)]
        return np.concatenate([found, members[mates[len(found) :, 0]]])

    def _places(self, operator: str, result: Any, ndim: int, limit: int) -> np.ndarray:
        places = np.asarray(result)
        shaped = places.ndim == ndim and places.dtype.kind in "iu" and places.size
        listed = places.ravel().tolist()  # few, so this is quicker than numpy
        if shaped and min(listed) >= 0 and max(listed) < limit:
            return places
        raise RaysoptError(
            f"{solver_name(self)}: `{operator}` should return a {ndim}-D array of whole numbers "
            f"from 0 to {limit - 1}, not {repr(result)[:80]}."
        )

    def _rows(self, operator: str, result: Any, shape: tuple[int, int]) -> np.ndarray:
        if np.shape(result) != shape:
            raise RaysoptError(
                f"{solver_name(self)}: `{operator}` should return an array of shape {shape}, "
                f"a row per offspring, not {repr(result)[:80]}."
            )
        return np.asarray(result, dtype=float) + 0.0  # -0.0 would count as another solution


def _log_uniform(most: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers from 1 to `most`, small ones most often."""
    return np.floor((most + 1) ** rng.random(np.shape(most)))


def _shifted(points: np.ndarray, space: Space, search: Search) -> np.ndarray:
    """Another value for every variable: usually a near one, or for a Choice any."""
    rng, width = search.rng, np.broadcast_to(np.ceil(search.scale / space.step), points.shape)
    near = (
        points
        + np.where(rng.random(points.shape) < 0.5, -1, 1) * _log_uniform(width, rng) * space.step
    )
    anywhere = np.nan_to_num(space.lower, neginf=0) + np.floor(
        rng.random(points.shape) * (width + 1)
    )
    return space.project(np.where(space.unordered, anywhere, near))


def _transfer(points: np.ndarray, hit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each slot that is hit gives up some of its units, each of which goes to any slot."""
    given = np.where(hit, np.minimum(_log_uniform(points, rng), points), 0)
    shares = rng.dirichlet(np.full(points.shape[1], 0.2), len(points))
    return points - given + rng.multinomial(given.sum(axis=1).astype(np.int64), shares)
