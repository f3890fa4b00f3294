"""The order of the stages, and their shares of the budget."""

from collections.abc import Iterator

import numpy as np

from raysopt.model.solving.search import Search
from raysopt.solvers.auto.check import check, check_size, choose
from raysopt.solvers.auto.explore import NARROW, WIDE, Basin, elsewhere, explore
from raysopt.solvers.auto.margins import Margin
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.auto.race import race
from raysopt.solvers.auto.refine import refine
from raysopt.solvers.auto.surface import MAX_SURFACE_AXES
from raysopt.solvers.auto.survey import survey
from raysopt.solvers.parts.cube import Cube

#: A budget below this is too small to learn from.
TINY = 16
#: A budget above this means that the caller will stop the search.
ENDLESS = 10**15
#: Such a search begins as if it had this budget.
FIRST_OF_ENDLESS = 500
#: Each cycle has this many times the budget of the one before.
GROWTH = 10
#: The share of a cycle's budget for the race among the descents' ends.
RACE = 0.05
#: A basin need only be near its limits to win that race.
NEAR_ENOUGH = Margin(-2.0)


def in_cycles(observer: Observer, least: int) -> Asking[None]:
    """Survey once, and then explore, race, refine and check in cycles that grow.

    A cycle has at least `least` observations, unless it is the only one.
    """
    search = observer.search
    budgets = _budgets(search, least)
    observer.allot(next(budgets))
    cube, x = yield from survey(observer)
    given = [search.start] if search.warm else []
    if observer.tactics.rivals_given:  # they may be better than any point that evolution finds
        given += [search.start] if search.problem.start is not None and not search.warm else []
        given += [x] if search.history is not None else []
    known = [Basin.around(cube, point, NARROW) for point in given]
    best = yield from _cycle(observer, cube, x, known, first=True)
    for budget in budgets:
        observer.allot(budget)
        # Another basin may be better. But along open axes, the way so far is worth keeping.
        x = best.x if search.warm or cube.open.any() else elsewhere(cube, [best])
        best = yield from _cycle(observer, cube, x, [best], first=False)


def _budgets(search: Search, least: int) -> Iterator[int]:
    """The cycles' budgets. The early ones are small, so that a stopped search has an answer."""
    if search.budget >= ENDLESS:
        yield from _doubling(search, least)
        return
    pilots = [search.remaining // GROWTH]
    while pilots[-1] >= least:
        pilots.append(pilots[-1] // GROWTH)
    yield from reversed(pilots[:-1])
    yield (budget := search.remaining)
    # Without noise a known point is free, so a cycle may leave enough for another.
    while search.problem.deterministic and TINY <= search.remaining < 0.9 * budget:
        yield (budget := search.remaining)


def _doubling(search: Search, least: int) -> Iterator[int]:
    budget = max(least, FIRST_OF_ENDLESS * search.block)
    while budget <= search.remaining:
        yield budget
        budget *= 2


def _cycle(
    observer: Observer, cube: Cube, x: np.ndarray, known: list[Basin], first: bool
) -> Asking[Basin]:
    """Search from `x`, with the `known` basins as rivals, and recommend the result."""
    search, budget = observer.search, observer.remaining
    observer.reserve = check_size(observer, cube)
    start = Basin.around(cube, x, NARROW if search.warm else WIDE)
    share = 0 if search.warm else observer.tactics.descents
    if not first:  # the previous cycle counts as a descent
        share -= 1 / GROWTH
    basins = known + (yield from explore(observer, cube, start, share, lead=first))

    ends = np.array([basin.x for basin in basins])
    standings = yield from race(observer, ends, max(int(RACE * budget), observer.width))
    best, near = basins[standings.choice(NEAR_ENOUGH)], None
    observer.recommend(best.x)
    if cube.dimension <= MAX_SURFACE_AXES:
        best, near = yield from refine(observer, cube, best)
    observer.reserve = 0
    yield from check(observer, best.x, near)
    return Basin(search.x, best.covariance)


def use_up(observer: Observer) -> Asking[None]:
    """Without noise, known points are free. What that leaves goes to changes of the best point."""
    search, cube = observer.search, Cube(observer.search)
    while search.remaining >= search.block:
        observer.allot(search.remaining)
        best, shape = observer.lowest, (max(observer.width, 1), cube.dimension)
        others = cube.rounded(cube.centre - 0.5 + search.rng.random(shape))
        changed = search.rng.random(others.shape) < 1 / max(len(best), 2)
        # The round trip makes a mixture of two orders, or of two listed points, a point again.
        points = cube.points(cube.units(np.where(changed, others, best)))
        yield from observer.observe(np.array([search.repair(x, best) for x in points]))
        observer.recommend(observer.lowest)


def among(observer: Observer, points: np.ndarray, least: int) -> Asking[None]:
    """Search a few listed points."""
    search = observer.search
    for budget in _doubling(search, least) if search.budget >= ENDLESS else [search.remaining]:
        observer.allot(budget)
        yield from choose(observer, points)
