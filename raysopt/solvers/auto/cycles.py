"""The order of the stages, and their shares of the budget."""

from collections.abc import Iterator

import numpy as np

from raysopt.model.solving.search import Search
from raysopt.solvers.auto.allowed import Neighbourhood
from raysopt.solvers.auto.explore import NARROW, WIDE, Basin, elsewhere, explore
from raysopt.solvers.auto.margins import USUAL, Margin, shortlist_margins
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.auto.race import challenge, challenge_size, race
from raysopt.solvers.auto.refine import refine
from raysopt.solvers.auto.rivals import by_margin, on_the_grid
from raysopt.solvers.auto.screen import screen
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
#: Shares of a cycle's budget: for all descents, the race among their ends, and a last screening.
DESCENTS, RACE, SCREEN = 0.33, 0.05, 0.35
_PER_RIVAL = 20


def in_cycles(observer: Observer, least: int) -> Asking[None]:
    """Survey once, and then explore, race, refine and challenge in cycles that grow.

    A cycle has at least `least` observations, unless it is the only one.
    """
    search = observer.search
    budgets = _budgets(search, least)
    observer.allot(next(budgets))
    cube, x = yield from survey(observer)
    # A point that the user knows may be better than any that evolution finds.
    given = search.warm or (search.problem.start is not None and not observer.limited)
    known = [Basin.around(cube, search.start, NARROW)] if given else []
    if search.history is not None and not observer.limited:
        known.append(Basin.around(cube, x, NARROW))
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
    observer.reserve = _for_the_check(observer, cube)
    start = Basin.around(cube, x, NARROW if search.warm else WIDE)
    share = DESCENTS if first else DESCENTS - 1 / GROWTH  # the previous cycle counts as a descent
    if search.warm or observer.limited:  # the budget does more good in finding a limit exactly
        share = 0
    basins = known + (yield from explore(observer, cube, start, share, lead=first))
    best = yield from _best_basin(observer, basins, max(int(RACE * budget), observer.width))
    observer.recommend(best.x)
    near = None
    if cube.dimension <= MAX_SURFACE_AXES:
        best, near = yield from refine(observer, cube, best)
    observer.reserve = 0
    if observer.limited:
        yield from _check_limits(observer, best.x, near)
    else:  # a surface smooths over jumps and ripples, and may miss what was seen there
        observer.conclude((yield from challenge(observer, best.x, observer.lowest)))
    return Basin(search.x, best.covariance)


def _for_the_check(observer: Observer, cube: Cube) -> int:
    """The part of a cycle's budget that checks the result by observing it and its rivals."""
    if not observer.limited:
        return challenge_size(observer)
    share = int(SCREEN * observer.remaining)
    if cube.dimension > MAX_SURFACE_AXES:
        return share
    return share if cube.step.all() and share >= 10 * _PER_RIVAL else 0


def _best_basin(observer: Observer, basins: list[Basin], effort: int) -> Asking[Basin]:
    if len(basins) == 1:
        return basins[0]
    ends, effort = np.array([basin.x for basin in basins]), min(effort, observer.remaining)
    if not observer.limited:
        return basins[(yield from race(observer, ends, effort))]
    standings = yield from screen(observer, ends, effort)
    return basins[standings.choice(Margin(-USUAL.errors))]  # it need only be near its limits


def _check_limits(observer: Observer, x: np.ndarray, near: Neighbourhood | None) -> Asking[None]:
    """Make the short list. On a grid one step may change much, so neighbours are observed."""
    search, count = observer.search, observer.remaining // _PER_RIVAL
    observer.conclude(x)
    if near is None:
        tried = observer.latest().points
        rivals = np.vstack([search.start, tried[np.linspace(0, len(tried) - 1, count, dtype=int)]])
    elif count and near.cube.step.all():
        rivals = np.vstack([by_margin(near, x), on_the_grid(near, x, count)])
    else:
        search.shortlist(by_margin(near, x))
        return
    if count:
        yield from _choose(observer, np.unique(np.vstack([x, rivals]), axis=0))


def use_up(observer: Observer) -> Asking[None]:
    """Without noise, known points are free. What that leaves goes to changes of the best point."""
    search, cube = observer.search, Cube(observer.search)
    while search.remaining >= search.block:
        observer.allot(search.remaining)
        best, shape = observer.lowest, (max(observer.width, 1), cube.dimension)
        others = cube.centre - 0.5 + search.rng.random(shape)
        changed = search.rng.random(shape) < 1.5 / (cube.dimension + 1)
        points = np.where(changed, others, cube.units(best))
        yield from observer.observe(np.array([search.repair(x, best) for x in cube.points(points)]))
        observer.recommend(observer.lowest)


def among(observer: Observer, points: np.ndarray, least: int) -> Asking[None]:
    """Search a few listed points."""
    search = observer.search
    for budget in _doubling(search, least) if search.budget >= ENDLESS else [search.remaining]:
        observer.allot(budget)
        yield from _choose(observer, points)


def _choose(observer: Observer, points: np.ndarray) -> Asking[None]:
    """Spend what remains on choosing one of the points."""
    search = observer.search
    if not observer.limited or len(points) == 1:
        observer.conclude(points[(yield from race(observer, points, observer.remaining))])
        return
    standings = yield from screen(observer, points, observer.remaining)
    best = standings.choice(USUAL)
    observer.conclude(points[best])
    rivals = {standings.choice(margin) for margin in shortlist_margins(search)} - {best}
    search.shortlist(points[sorted(rivals)])
