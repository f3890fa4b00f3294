"""The search for a front: on a model at first, and by evolution where a model cannot serve."""

from collections.abc import Iterator

import numpy as np

from raysopt.kinds.pareto.breeding import distinct
from raysopt.kinds.pareto.evolution import evolve
from raysopt.kinds.pareto.hypervolume import fittest, spread, undominated
from raysopt.kinds.pareto.measures import Measures
from raysopt.kinds.pareto.surrogate import BOLD, CAUTIOUS, Surrogate
from raysopt.model.settings import Count
from raysopt.model.solving.batch import Batch, Steps
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver
from raysopt.solvers.gp import GP
from raysopt.solvers.gp.evaluations import Evaluations, Visit
from raysopt.solvers.gp.kernel import Kernel, Prior
from raysopt.solvers.gp.region import Region
from raysopt.solvers.parts.cube import count_axes

#: The visits that the model makes: so many, and more for each axis, up to a limit.
VISITS, VISITS_PER_AXIS, MAX_VISITS = 140, 12, 360
#: Between two searches of the model, the visits grow by this share.
ROUND = 0.08
#: How many visits in a row share their random numbers.
GROUP = 4
#: Evolution takes over if it would make so many times the model's visits.
WORTH_EVOLVING = 4


class FrontSearch(Solver):
    """Leaves points along the front in `search.listed`. docs/fronts.md explains the method."""

    name = "pareto"
    handles_constraints = True

    points: Count

    def search(self, search: Search) -> Steps:
        problem, starts, calls = search.problem, search.start[None], 1
        if count_axes(search.space) and GP().objection(problem) is None:
            modelling = Modelling(search, self.points)
            yield from modelling.steps()
            starts, calls = search.listed, modelling.settled
            if search.remaining < 4 * self.points * search.block:
                return
        elif search.history is not None:
            earlier = Measures.of(problem, search.history)
            best = fittest(*earlier.judged(len(problem.objectives)), self.points)
            starts = np.vstack([starts, earlier.points[best]])
        yield from evolve(search, starts, self.points, calls * search.block)


class Modelling:
    """Visits the points at which the model hopes to gain the most hypervolume."""

    def __init__(self, search: Search, points: int) -> None:
        self._search, self._points, problem = search, points, search.problem
        self._m, self._exact = len(problem.objectives), problem.deterministic
        region = Region(search)
        prior = Prior(region.log_bends())
        self._model, self._visits = Surrogate(search, region, prior), Evaluations(search)
        columns = np.empty((0, self._m + len(problem.limits)))
        self._seen = Measures(search.listed, np.empty(0, int), columns, columns)
        for history in filter(None, (search.history_outside, search.history)):
            self._seen = self._seen.joined(Measures.of(problem, history))
        self._outside = len(self._visits.outside.points)
        self._earlier = len(self._seen.points)

        calls, d = search.remaining // search.block, region.dimension
        self._workers = workers = min(search.parallelism, max(calls, 1))
        self._left = min(max(min(VISITS + VISITS_PER_AXIS * d, MAX_VISITS), 6 * workers), calls)
        self._share = calls / max(self._left, 1)
        #: The calls that it takes to improve on the listed points, if the model has served well.
        self.settled = 1
        self._enough = max(d + 4, min(self._left // 4, 6 * d))
        design = region.design(self._enough + workers, Kernel(prior.mean).bends)
        self._design = list(distinct(np.vstack([search.start, design]))[problem.start is None :])
        self._is_ready, self._stream = False, 0

    def steps(self) -> Steps:
        search, visits = self._search, self._visits
        while True:
            # Further calls are issued before the workers run dry, since thinking takes time.
            busy = sum(visit.calls for visit in visits.pending)
            if busy < self._workers:
                for visit in self._round(self._workers * 5 // 4 - busy):
                    count = visit.calls * search.block
                    yield Batch([visit.point], count, stream=visit.stream, wait=False)
            if not search.outstanding:
                break
            seen = yield search.oldest()
            visits.receive(seen)
            self._seen = self._seen.joined(Measures.of(search.problem, seen))
        if self._own.worked.any() and not self._exact:
            self._model.learn(visits, self._seen, last=True)
            self._is_ready = True
        self._list(thorough=True)

    @property
    def _own(self) -> Measures:
        """What was seen at points that the problem allows."""
        return self._seen.take(np.arange(self._outside, len(self._seen.points)))

    def _list(self, thorough: bool) -> None:
        if self._is_ready and not self._exact:
            self._search.listed = self._model.chosen(self._points, thorough)
        elif len((own := self._own).points):
            choose = spread if thorough else fittest
            self._search.listed = distinct(own.points[choose(*own.judged(self._m), self._points)])

    def _round(self, calls: int) -> Iterator[Visit]:
        """Visits that make at least so many calls, if the budget allows."""
        search, visits = self._search, self._visits
        if not self._left or search.remaining < search.block:
            return
        worked = self._seen.worked.sum()
        self._is_ready = bool(
            worked >= self._enough // (1 + (self._workers > 1)) and self._own.worked.any()
        )
        if self._is_ready:
            self._model.learn(visits, self._seen)
            candidates = self._model.search(3, BOLD, CAUTIOUS)
        count = self._count()
        n = min(max(-(-calls // count), round(ROUND * len(visits))), self._left)
        # On a plateau the model would only try the corners, where its doubt is greatest.
        is_guide = self._is_ready and not self._seen.is_level
        points = self._promising(candidates, n) if is_guide else self._spread_out(n)
        self._list(thorough=False)
        for point in points:
            if not (count := min(count, search.remaining // search.block)):
                return
            visits.pending.append(Visit(point, self._stream_for(point), count))
            self._left -= 1
            yield visits.pending[-1]

    def _count(self) -> int:
        """The calls of one visit: its share of the budget, unless evolution would use it better."""
        block, model = self._search.block, self._model
        calls = self._search.remaining // block
        if self._exact or self._share < 2:
            return 1 if self._exact else max(round(calls / self._left), 1)
        if not len(model.errors):
            return int(np.clip(self._share / 3, 2, 10))
        needed = self._seen.replications_needed(model.front) / block
        self.settled = 1
        if model.is_rugged(self._seen).any():  # replications would not help
            return max(round(min(needed, self._share / WORTH_EVOLVING)), 2)
        if self._share > WORTH_EVOLVING * needed:
            self.settled = max(round(needed), 1)
            return self.settled
        self._left = max(self._left, int(calls / self._share / 2))  # a few huge visits teach little
        return round(calls / self._left)

    def _promising(self, candidates: np.ndarray, n: int) -> np.ndarray:
        if not self._exact:
            return self._model.most_useful(candidates, n, None)
        costs, shortfall = self._own.judged(self._m)
        costs, candidates = costs[shortfall == 0], self._new(candidates)
        if not len(candidates):
            return self._spread_out(n)
        return self._model.most_useful(candidates, n, costs[undominated(costs)])

    def _spread_out(self, n: int) -> np.ndarray:
        points, self._design = self._design[:n], self._design[n:]
        found = np.vstack([*points, self._search.sample(n + 50 * self._exact)])
        return (self._new(distinct(found)) if self._exact else found)[:n]

    def _new(self, points: np.ndarray) -> np.ndarray:
        taken = {x.tobytes() for x in self._visits.everything().points}
        return points[[x.tobytes() not in taken for x in points]]

    def _stream_for(self, point: np.ndarray) -> int:
        """A limit is about an output's level, which takes as many streams as it can get."""
        rows = self._visits.everything()
        mates = rows.points[rows.groups == self._stream]
        group = 1 if self._exact or self._search.problem.limits else GROUP
        if len(mates) >= group or (mates == point).all(axis=1).any():
            self._stream += 1
        return self._stream
