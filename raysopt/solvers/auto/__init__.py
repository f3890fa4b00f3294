"""The default solver. See docs/auto.md."""

import math

import numpy as np

from raysopt.model.search import Search
from raysopt.model.settings import Count
from raysopt.model.solver import Solver, Steps
from raysopt.solvers.auto.cube import Cube
from raysopt.solvers.auto.evolution import descend
from raysopt.solvers.auto.race import race
from raysopt.solvers.auto.refine import refine
from raysopt.solvers.auto.tuning import P


class Auto(Solver):
    """Find basins by evolution, race them, and settle the best with a response surface."""

    name = "auto"

    crn: bool = True
    """Whether points that are compared share random numbers."""
    parallelism: Count = 1
    """The least number of observations to ask for at once."""

    def search(self, search: Search) -> Steps:
        space, budget = search.space, search.remaining // search.block
        if space.size <= min(budget / 20, 10_000) or space.size == 1:
            yield from race(search, space.points[search.feasible(space.points)], budget, self.crn)
            return
        cube = Cube(search, self.crn, self.parallelism)
        n = cube.dimension
        population = max(4 + int(3 * math.log(n)), int(P["pop"] * math.sqrt(budget)), cube.width)
        cube.rivals = basins = []
        start, allowance = search.start, int(P["first"] * budget)
        while True:
            sd = 0.05 if search.warm else P["sd0"]
            gaussian = cube.gaussian(cube.units(start), sd**2 * np.eye(n))
            basins.append((yield from descend(cube, gaussian, population, allowance)))
            spent = budget - cube.remaining
            allowance = int(P["explore"] * budget) - spent
            if search.warm or len(basins) == P["starts"] or allowance < spent / len(basins):
                break
            start = search.sample(1)[0]
        ends = np.array([x for x, _ in basins])
        x, gaussian = basins[(yield from race(search, ends, int(P["race"] * budget), self.crn))]
        search.recommend(x)
        yield from refine(cube, gaussian, cube.remaining)
