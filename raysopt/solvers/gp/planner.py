"""Which point to observe next, how often and on which stream, and which to recommend."""

import numpy as np

from raysopt.model.solving.search import Search
from raysopt.solvers.gp.evaluations import Evaluations, Visit
from raysopt.solvers.gp.kernel import Kernel, Prior
from raysopt.solvers.gp.region import Region
from raysopt.solvers.gp.surrogate import QUICK, THOROUGH, Surrogate

#: The share of the budget that is spread over the space first, up to 6 points an axis.
DESIGN = 0.2
#: More workers than this would mostly wait for it to think.
MAX_WORKERS = 1000
#: How many points in a row share a stream.
GROUP = 4
#: If the answer has to be a point that was observed, one visit in so many is to the centre.
TRIAL_EVERY = 3
#: The best point is repeated up to so many times, while its values differ by less than this share
#: of the noise that the model has fitted.
MOST_REPEATS, DOUBT = 4, 0.6
#: The safety margins of the short list, in standard deviations of the belief about each limit.
#: If no point is shown to meet the limits, the safest is the answer, so it must not cost much.
MARGINS = (1.0, 4.0)
#: The short list is renewed after so many visits, in case the search is stopped.
LIST_EVERY = 10


class Planner:
    def __init__(self, search: Search, workers: int, crn: bool, replications: int) -> None:
        self._search, problem = search, search.problem
        self._deterministic = problem.deterministic
        self._limits = len(problem.limits)
        # A limit is judged by an output's level, which takes as many streams as it can get.
        self._group = GROUP if crn and not (self._deterministic or self._limits) else 1
        region = self._region = Region(search)
        self._prior = Prior(region.log_bends())
        self._surrogate: Surrogate | None = None
        self._learned = (0, 0)

        self.seen = Evaluations(search)

        # Spare calls keep workers busy while it thinks, and while it waits for the oldest result.
        calls = search.remaining // search.block
        self._workers = workers = max(min(workers, calls, MAX_WORKERS), 1)
        spare = max(workers // 8, 1) if search.asynchronous else workers
        self._depth = 1 if workers == 1 else min(max(calls // 5, workers), workers + spare)
        #: After each so many calls, a visit gets one more call, which bounds the thinking.
        self._stage = max(50 + 15 * region.dimension, 30 * workers)
        self._least_count = 1 if self._deterministic else -(-replications // search.block)
        self._stream, self._count = 0, self._least_count
        self._repeat_at = self._repeats = 0

        share = int(DESIGN * calls / self._least_count)
        size = max(region.dimension + 4, min(share, 6 * region.dimension))
        #: The fewest results that the model is trusted with.
        self._enough = size if workers == 1 else size // 2 + 1
        design = region.design(self._enough + self._depth - 1, Kernel(self._prior.mean).bends)
        #: With so many results, the model's first choices have been tried.
        self._tried_at = len(design) + workers // 2
        given = search.warm or problem.start is not None
        self._design = [search.start, *design[1:]] if given else list(design)
        self._start_is_due = given

    @property
    def _calls_left(self) -> int:
        return self._search.remaining // self._search.block

    @property
    def _finished(self) -> bool:
        return not self._calls_left and not self.seen.pending

    @property
    def _exact(self) -> bool:
        """Whether values can be taken as they are seen.

        A limit's excess is often 0 or 1, so that equal repeats say little about its noise.
        """
        return self._deterministic or not (self.seen.noisy or self._limits)

    @property
    def _needs_proof(self) -> bool:
        """Whether only a point that was observed may be the answer."""
        return self._exact or bool(self._surrogate and self._surrogate.hazard)

    def _learn(self) -> Surrogate | None:
        """The surrogate, up to date, once there are enough results for one."""
        seen = self.seen
        last = self._finished
        worked = seen.rows.worked.sum()
        enough = last or worked + seen.outside.worked.sum() >= self._enough
        if self._surrogate is None and enough and worked >= 2:
            centre = self._search.start if self._search.warm else seen.lowest
            self._surrogate = Surrogate(self._region, seen, self._prior, centre)
        state = len(seen), len(seen.pending)
        if self._surrogate and state != self._learned:
            self._surrogate.learn(last)
            self._learned = state
        return self._surrogate

    def recommend(self) -> None:
        search, seen, surrogate = self._search, self.seen, self._learn()
        if not seen.rows.worked.any():
            return
        if self._exact or not surrogate:
            ties = seen.rows.take(seen.rows.ranks() == 0)
            best = surrogate.ranked(ties.points)[0] if surrogate else ties.points[0]
            seen.conclude(best, ties.means[0])
            return
        best = surrogate.leaders[0] if self._needs_proof else surrogate.centre
        seen.conclude(best, surrogate.estimate(best))
        if self._limits and (self._finished or len(seen) % LIST_EVERY == 0):
            search.shortlist([self._best_with(surrogate, margin) for margin in MARGINS])

    def _best_with(self, surrogate: Surrogate, margin: float) -> np.ndarray:
        if self._needs_proof:
            return surrogate.proven(margin)[0]
        return surrogate.optimum(margin, THOROUGH if self._finished else QUICK)

    def next_visit(self) -> Visit | None:
        """None if enough is pending, the budget is spent, or no new point is left."""
        seen = self.seen
        if not self._calls_left or sum(visit.calls for visit in seen.pending) >= self._room():
            return None
        rows = seen.everything()
        mates = rows.means[rows.groups == self._stream]
        # The stream itself may be what makes a call fail.
        if len(mates) >= self._group or np.isinf(mates).any():
            self._next_stream()
        point = self._choose()
        if point is None:
            return None
        visit = Visit(point, self._stream, min(self._count, self._calls_left))
        seen.pending.append(visit)
        return visit

    def _room(self) -> int:
        """How many calls may be in flight. None are spare where all of them might go wrong."""
        surrogate = self._surrogate
        if surrogate and (surrogate.hazard or len(self.seen.rows.points) < self._tried_at):
            return self._workers
        return self._depth

    def _next_stream(self) -> None:
        self._stream += 1
        if not self._exact:
            stages = self._search.spent // self._search.block // self._stage
            self._count = max(1 + stages, self._least_count)

    def _choose(self) -> np.ndarray | None:
        barred, surrogate = self._barred(), self._learn()
        while self._design and (self._start_is_due or not surrogate):
            point, self._start_is_due = self._design.pop(0), False
            if point.tobytes() not in barred:
                return point
        if surrogate:
            if (point := self._test_for_noise(surrogate)) is not None:
                return point
            point = self._by_rule(surrogate)
            if point is not None and point.tobytes() not in barred:
                return point
            if (point := surrogate.most_useful(self._stream, self._count, barred)) is not None:
                return point
        return self._any_point(barred)

    def _by_rule(self, surrogate: Surrogate) -> np.ndarray | None:
        """A point whose worth the knowledge gradient does not see, if one is due."""
        turn = len(self.seen) % TRIAL_EVERY
        if turn and surrogate.objective.flat and surrogate.is_safe:
            return self._region.emptiest(self.seen.everything().points)
        if turn and (point := surrogate.nearer_the_edge()) is not None:
            return point
        if self._needs_proof and (turn == 1 or self._calls_left <= 2):
            return surrogate.centre
        return None

    def _barred(self) -> set[bytes]:
        """The points at which another call would be wasted."""
        rows = self.seen.everything()
        wasted = (rows.groups == self._stream) | np.isnan(rows.means) | self._deterministic
        if self._search.space.size == np.inf:
            wasted |= rows.groups < 0  # the history
        return {point.tobytes() for point in rows.points[wasted]}

    def _test_for_noise(self, surrogate: Surrogate) -> np.ndarray | None:
        """The best point again on a new stream, ever more rarely while its values are equal.

        A model takes ripples for noise, so it is also repeated if that noise looks too large.
        """
        seen, differences = self.seen, self.seen.differences
        doubted = 0 < len(differences) < MOST_REPEATS and len(differences) >= self._repeats
        doubted = doubted and np.abs(differences).max() < DOUBT * surrogate.objective.noise
        due = len(seen) >= self._repeat_at if self._exact else doubted
        if self._deterministic or not due:
            return None
        own = seen.rows.take(slice(seen.earlier, None))
        if not own.worked.any():
            return None
        self._repeat_at = len(seen) + 2 * (len(seen) - seen.earlier) + 5
        self._repeats += 1
        self._next_stream()
        return own.points[own.order()[0]]

    def _any_point(self, barred: set[bytes]) -> np.ndarray | None:
        """The last resort, while nearly all calls fail or when a small space is used up."""
        search, space = self._search, self._search.space
        points = search.rng.permutation(space.points) if space.size <= 10_000 else search.sample(50)
        fresh = points[[point.tobytes() not in barred for point in points]]
        if len(found := self._region.first_feasible(fresh, 1)):
            return found[0]
        if self._deterministic:
            return None
        self._next_stream()
        if self._surrogate:
            return self._surrogate.most_useful(self._stream, self._count, set())
        return search.sample(1)[0]
