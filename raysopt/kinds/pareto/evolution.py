"""An evolutionary search for a front, whose replications grow as it goes."""

from collections.abc import Generator

import numpy as np

from raysopt.kinds.pareto.breeding import distinct, offspring
from raysopt.kinds.pareto.hypervolume import spread, survivors
from raysopt.kinds.pareto.measures import Measures
from raysopt.model.solving.batch import Batch, Observed, Steps
from raysopt.model.solving.search import Search
from raysopt.solvers.parts.cube import Cube

#: All points are observed on this stream, so that they are compared on common random numbers.
STREAM = 2**32
#: Replications begin to grow after this share of the budget.
EXPLORING = 0.35
#: They grow until they are enough, or until the budget would observe the population so many times.
PASSES = 8
#: In standard errors, how far a point must keep within each limit.
MARGIN = 1.5
#: The search ends after so many generations in a row that observe nothing.
MOST_IDLE = 30


def evolve(search: Search, starts: np.ndarray, points: int, least: int) -> Steps:
    """Go on from `starts`, and keep up to `points` of the front in `search.listed`.

    Each point gets at least `least` replications.
    """
    problem, cube = search.problem, Cube(search)
    m, budget = len(problem.objectives), search.remaining
    calls = budget // least
    size = max(points, min(int(calls**0.5) // 2, 50), 8)
    if not calls:
        return
    first = distinct(np.vstack([starts, search.sample(max(size, search.parallelism))]))
    first = first[: max(size, search.parallelism, len(starts))][:calls]
    population = yield from _observed(search, first, least)
    tried = {x.tobytes() for x in first}
    needed, idle, count = 1.0 if problem.deterministic else np.inf, 0, least

    while idle < MOST_IDLE and search.remaining >= count:
        spent = search.spent
        population = population.take(survivors(*population.judged(m, MARGIN), size))
        costs, shortfall = population.judged(m, MARGIN)
        search.listed = population.points[shortfall == shortfall.min()][:points]
        found = population.replications_needed(costs[population.worked])
        needed = found if found < np.inf else needed
        most = min(needed, budget / (PASSES * len(population.points)))
        progress = (1 - search.remaining / budget - EXPLORING) / (0.85 - EXPLORING)
        due = most if idle else least * (most / least) ** min(progress, 1)
        count *= 2 if 1.4 * count < due else 1

        # A parent may have been lucky, and its further replications show that.
        behind = population.worked & (population.counts < count)
        if behind.any() and count * behind.sum() <= search.remaining:
            short = population.take(behind)
            more = yield from _observed(search, short.points, count - short.counts, short.counts)
            population = population.take(~behind).joined(short.pooled(more))
            continue

        brood = min(max(size // 2, -(-2 * search.parallelism // count)), search.remaining // count)
        parents = population.take(population.worked)
        if len(parents.points):
            children = offspring(cube, parents.points[parents.means[:, 0].argsort()], 3 * brood + 9)
        else:
            children = distinct(search.sample(brood + 1))
        children = children[[x.tobytes() not in tried for x in children]][:brood]
        if len(children):
            tried.update(x.tobytes() for x in children)
            population = population.joined((yield from _observed(search, children, count)))
        idle = idle + 1 if search.spent == spent else 0
    search.listed = population.points[spread(*population.judged(m, MARGIN), points)]


def _observed(
    search: Search, points: np.ndarray, count: int | np.ndarray, first: int | np.ndarray = 0
) -> Generator[Batch, Observed, Measures]:
    if search.problem.state is None:
        seen = yield Batch(points, count, stream=STREAM, first=first)
    else:
        seen = yield Batch(points, count, crn=True, fork=True)
    return Measures.of(search.problem, seen)
