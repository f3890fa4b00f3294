"""The default solver. docs/auto.md explains the method and measures it."""

import numpy as np

from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.batch import Steps
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver
from raysopt.model.spaces.space import Finite, Permutation
from raysopt.solvers.auto.cycles import ENDLESS, FIRST_OF_ENDLESS, TINY, among, in_cycles, use_up
from raysopt.solvers.auto.observer import Observer
from raysopt.solvers.auto.refine import most_points
from raysopt.solvers.auto.surface import MAX_SURFACE_AXES
from raysopt.solvers.auto.survey import has_huge_range
from raysopt.solvers.gp import GP
from raysopt.solvers.parts.cube import Cube, count_axes, layout

MAX_AXES = 2000
MAX_RACED = 100_000
#: The most calls that go to `gp`: one at a time, and in parallel, where they are likely slow.
SMALL, SMALL_IN_PARALLEL = 200, 500
MAX_GP_AXES = 15


class Auto(Solver):
    """Find basins by evolution, race them, and settle in the best with response surfaces.

    With a small budget it turns to `gp`.

    Example:
        >>> import raysopt as ro
        >>> problem = ro.Problem(lambda x, rng: x[0] ** 2 + rng.normal(), ro.Box([-5], [9]))
        >>> best = ro.optimize(problem, Auto(crn=False), budget=400, workers=0, progress=False)
        >>> bool(abs(best.x[0]) < 0.5)
        True
    """

    name = "auto"
    revision = 3
    handles_constraints = True

    crn: bool = True
    """Whether points that are compared share random numbers."""
    parallelism: Count | None = None
    """The number of workers to keep busy. By default the job's `parallelism`."""

    def objection(self, problem: Problem) -> str | None:
        if count_axes(problem.space) > MAX_AXES:
            return f"it takes at most {MAX_AXES:,} variables, a Choice counting once per option"
        return None

    def search(self, search: Search) -> Steps:
        n = count_axes(search.space)
        if not n:
            return
        parallelism = self.parallelism or search.parallelism
        memory = 20 * most_points(n) if n <= MAX_SURFACE_AXES else 1000
        observer = Observer(search, self.crn, parallelism, memory)
        budget = FIRST_OF_ENDLESS if search.budget >= ENDLESS else observer.remaining
        gp = GP(crn=self.crn, parallelism=parallelism)
        if _few_enough_to_race(search, budget):
            points = search.space.points
            yield from among(observer, points[search.feasible(points)], 10 * parallelism)
        elif _suits(gp, search, observer.remaining):
            return (yield from gp.search(search))
        elif budget < TINY:
            points = np.vstack([search.start, Cube(search).sample(budget // 2)])
            yield from among(observer, np.unique(points, axis=0), 0)
        else:
            least = max(observer.tactics.least, 10 * n * n) * search.block
            yield from in_cycles(observer, max(least, 10 * parallelism))
        if search.problem.deterministic and search.space.size > search.budget:
            yield from use_up(observer)


def _few_enough_to_race(search: Search, budget: int) -> bool:
    space = search.space
    maybe_unordered = isinstance(space, Finite | Permutation) or not len(layout(space)[0])
    each = 1 if search.problem.deterministic else 2 if maybe_unordered else 20
    return space.size <= min(budget / each, MAX_RACED)


def _suits(gp: GP, search: Search, budget: int) -> bool:
    """A Gaussian process gets more from few calls, but needs bounds that mean something."""
    small = SMALL if gp.parallelism == 1 else SMALL_IN_PARALLEL
    if search.problem.limits:  # its answers then break a quantile's limit too often
        small //= 2
    if budget > small or count_axes(search.space) > MAX_GP_AXES:
        return False
    return not gp.objection(search.problem) and not has_huge_range(search)
