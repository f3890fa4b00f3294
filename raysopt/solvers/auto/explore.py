"""Find basins and their shapes: descend by CMA-ES until noise hides the progress, and restart."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from raysopt.solvers.auto.cma import Strategy
from raysopt.solvers.auto.gaussian import draw, is_narrow
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.auto.surface import MAX_SURFACE_AXES
from raysopt.solvers.parts.cube import Cube

#: The first descent's share of the budget, unless noise hides little.
FIRST_DESCENT = 0.5
MAX_DESCENTS = 8
#: The first standard deviation, as a share of each range: in general, and around a good point.
WIDE, NARROW = 0.28, 0.05
#: The rank correlation between two looks at a generation, above which noise hides little.
AGREEMENT = 0.6
#: A descent among ripples is cooled, from this share of its budget on, by this factor of its
#: variance at each look. It then ends in the deepest dip nearby.
COOL_FROM, COOLING = 0.35, 0.5
#: Ripples are not looked for with fewer degrees of freedom. With more, slight ones would count.
_LEAST_FREEDOM, _MOST_FREEDOM = 8, 36


class Basin(NamedTuple):
    """A feasible point, and the covariance of the good points around it."""

    x: np.ndarray
    covariance: np.ndarray

    @classmethod
    def around(cls, cube: Cube, x: np.ndarray, sd: float) -> "Basin":
        return cls(x, sd**2 * np.eye(cube.dimension))


def explore(
    observer: Observer, cube: Cube, start: Basin, share: float, lead: bool
) -> Asking[list[Basin]]:
    """Descend from `start`, and then from random points, until `share` of the budget is spent.

    The first descent may take more than that. With `lead`, its progress is recommended.
    """
    budget, descent = observer.remaining, _Descent(observer, cube)
    if cube.dimension > MAX_SURFACE_AXES:  # no refinement comes after it
        descent.patience = budget
        return [(yield from descent.run(start, budget, budget, lead))]
    if_clear = observer.tactics.if_clear * budget
    basins = [(yield from descent.run(start, FIRST_DESCENT * budget, if_clear, lead))]
    while len(basins) < MAX_DESCENTS:
        spent = budget - observer.remaining
        allowance = share * budget - spent
        if allowance < max(spent / len(basins), descent.population):
            break
        start = Basin.around(cube, elsewhere(cube, basins), WIDE)
        basins.append((yield from descent.run(start, allowance, allowance, lead=False)))
    return basins


def elsewhere(cube: Cube, basins: list[Basin]) -> np.ndarray:
    """Of a few random points, the one farthest from the basins."""
    known = np.array([basin.x for basin in basins])
    fresh = np.vstack([known[0], cube.sample(4)])
    return fresh[cdist(cube.units(fresh), cube.units(known)).min(axis=1).argmax()]


class _Descent:
    def __init__(self, observer: Observer, cube: Cube) -> None:
        self._observer, self._cube = observer, cube
        n, budget = cube.dimension, observer.remaining
        affordable = min(int(math.sqrt(budget * min(n, 5) / 20)), 1000)
        self.population = max(6, 4 + int(3 * math.log(n)), affordable, observer.width)
        #: The number of generations over which progress is judged.
        self.patience = max(4 + n, min(budget // (25 * self.population), 30))
        # A full covariance takes some n^2 observations to learn, and n^3 operations a generation.
        self._diagonal = n > MAX_SURFACE_AXES and budget < 10 * n * n and cube.plane is None

    def run(self, start: Basin, allowance: float, if_clear: float, lead: bool) -> Asking[Basin]:
        """Evolve until the progress stalls or `allowance` is spent.

        Ripples stall a descent as noise does, but they rank the same points alike twice. While
        they show, it goes on, up to `if_clear`.
        """
        observer, cube, population = self._observer, self._cube, self.population
        search, x = observer.search, start.x
        strategy = Strategy(cube, cube.units(x), start.covariance, population, self._diagonal)
        levels: list[tuple[float, float]] = []
        spent = next_look = 0
        rugged = 0.0
        while spent + population <= if_clear and population <= observer.remaining:
            z = search.rng.standard_normal((population, strategy.gaussian.rank))
            points, units = draw(cube, strategy.gaussian, z, x, inside=True)
            seen = yield from observer.observe(points)
            spent += population
            ranks = seen.ranks()
            order = np.argsort(ranks, kind="stable")
            if ranks.any():
                strategy.learn(units[order])
                centre = cube.points(strategy.gaussian.mean[None])
                safe = seen.worked.all() and search.feasible(centre)[0]
                x = centre[0] if safe else points[order[0]]
            else:  # flat, or all failed
                strategy.scale(2)
            if lead:
                observer.recommend(x)
            levels.append(seen.merit(order[population // 4]))
            if strategy.gaussian.sd.max() < 1e-12:
                break

            stalled = _stalled(levels, self.patience)
            if (stalled or spent + population > allowance) and len(levels) >= next_look:
                settled = stalled and is_narrow(cube, strategy.gaussian)
                if settled or 2 * population > min(if_clear - spent, observer.remaining):
                    break
                again = yield from observer.observe(points)
                spent += population
                ripples = _ripples(units, ranks, again.ranks())
                rugged = (rugged + ripples) / 2 if next_look else ripples
                if rugged < 1 and _rank_correlation(ranks[:200], again.ranks()[:200]) < AGREEMENT:
                    break
                if stalled and spent > COOL_FROM * if_clear:
                    strategy.scale(COOLING)
                next_look = len(levels) + (self.patience + 1) // 2
        return Basin(x, strategy.gaussian.covariance)


def _stalled(levels: list[tuple[float, float]], window: int) -> bool:
    """Whether the last generations show no downward trend, by Kendall's count of pairs."""
    if len(levels) < window:
        return False
    falls = sum(later < earlier for earlier, later in combinations(levels[-window:], 2))
    return falls < 0.7 * math.comb(window, 2)


def _rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Kendall's tau-b, which scipy.stats would take half a second to import."""
    a, b = np.sign(first[:, None] - first), np.sign(second[:, None] - second)
    return (a * b).sum() / max(math.sqrt((a * a).sum() * (b * b).sum()), 1)


def _ripples(units: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """How alike two looks rank the points, less a slope and a bowl, in standard errors."""
    whitened = np.linalg.svd(units - units.mean(axis=0), full_matrices=False)[0]
    terms = np.column_stack([np.ones(len(units)), whitened, (whitened**2).sum(axis=1)])
    freedom = min(len(units) - terms.shape[1], _MOST_FREEDOM)
    if freedom < _LEAST_FREEDOM:
        return 0.0
    both = np.column_stack([first, second])
    a, b = (both - terms @ np.linalg.lstsq(terms, both, rcond=None)[0]).T
    return a @ b / max(math.sqrt((a @ a) * (b @ b)), 1) * math.sqrt(freedom)
