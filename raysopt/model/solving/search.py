"""What a solver knows about its run."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.solving.batch import Misuse, Observed, Oldest
from raysopt.model.solving.kernel import Kernel
from raysopt.model.streams import generator, stream_key

MAX_DRAWS = 1_000_000
MAX_SHORTLIST = 8
#: A quantile or a cvar is judged by enough replications to put this many in its tail.
_IN_TAIL = 2
#: A ratio is judged by so many, since the mean of single ratios is another quantity.
_FOR_A_RATIO = 10

#: Places in `Search.ledger`, which a compiled solver updates in place.
SPENT, NEXT_STREAM, PAUSE_AT = range(3)


class Search:
    """The space, start, budget and random numbers of one run. A solver always minimises.

    raysopt makes it, and hands it to `Solver.search`.

    Example::

        def search(self, search):
            while search.remaining:
                seen = yield ro.Batch(search.sample(1))
    """

    def __init__(
        self,
        problem: Problem,
        budget: int,
        seed: int,
        run: int = 0,
        warm_start: np.ndarray | None = None,
        *,
        parallelism: int = 1,
        history: Observed | None = None,
        history_outside: Observed | None = None,
        final_replications: int = 0,
        asynchronous: bool = False,
    ) -> None:
        self.problem = problem
        self.space = problem.space
        self.budget = budget
        #: Replications are rounded up to multiples of this.
        self.block = problem.block
        if not problem.deterministic:
            self.block *= math.ceil(_least_replications(problem) / problem.block)
        #: How many workers the job wants kept busy. A solver's own setting goes first.
        self.parallelism = parallelism
        #: Whether `oldest` gives results as they finish, so that no spare calls need to queue.
        self.asynchronous = asynchronous and problem.state is None
        #: Earlier evaluations, a row for each point. They cost no budget.
        self.history = history
        #: Those beyond the bounds or the rules. A model may learn from them, and nothing else.
        self.history_outside = history_outside
        #: How many observations will judge the recommendation and the short list, in all.
        self.final_replications = final_replications
        #: The solver's own random numbers.
        self.rng = generator(stream_key(seed, problem.name, run, "solver"))
        #: Whether `start` is an earlier search's result, and so is likely to be good.
        self.warm = warm_start is not None
        if warm_start is not None:
            self.start = warm_start
        elif problem.start is not None:
            self.start = self.space.encode(problem.start)
        else:
            rng = generator(stream_key(seed, problem.name, run, "start"))
            self.start = self.draw(lambda n: self._in_region(rng, self.space.sample(rng, n)), 1)[0]
        #: Batches that were issued with `wait=False`, and not yet taken with `oldest`.
        self.outstanding = 0
        #: Set this if the search relies on the simulator's gradients, so that tables say so.
        self.used_gradients = False
        # The rest is the session's business.
        self.reserved = 0
        self.ledger = np.zeros(3, np.int64)
        #: How a compiled solver reaches a compiled simulator, or a cheap one in Python.
        self.kernel: Kernel | None = None
        self.shortcut: Callable[[Any], bool] | None = None
        self.is_compiled = False
        self.x = self.start.copy()
        self.listed = np.empty((0, self.space.dimension))
        self.diagnostics: Callable[[], dict[str, float]] = dict

    @property
    def spent(self) -> int:
        """The observations asked for so far, those of outstanding batches included."""
        return self.ledger.item(SPENT) + self.reserved

    @property
    def remaining(self) -> int:
        return self.budget - self.spent

    @cached_property
    def scale(self) -> np.ndarray:
        """Each coordinate's width or, where that is infinite or 0, a guess from the start."""
        width = self.space.upper - self.space.lower
        pinned = (width == 0) & (self.space.step == 0)  # solvers divide by the scale
        return np.where(np.isfinite(width) & ~pinned, width, 2 * np.maximum(np.abs(self.start), 1))

    def recommend(self, x: np.ndarray, **diagnostics: float) -> None:
        """State the best point so far, and any numbers that belong in the trace."""
        self.x = np.array(x, dtype=float)
        self.diagnostics = diagnostics.copy

    def shortlist(self, points: Any) -> None:
        """Name a few rivals of the recommendation, in place of any named before.

        The final replications judge them all, and the best that meets the constraints is the
        answer. Under constraints, they should range from the cheapest to the safest.
        """
        rows = np.array(points, dtype=float)
        if not rows.size:
            rows = np.empty((0, self.space.dimension))
        if rows.shape[1:] != self.start.shape or len(rows) > MAX_SHORTLIST:
            raise Misuse(f"A short list has at most {MAX_SHORTLIST} rows, each a point.")
        if not self.feasible(rows).all():
            raise Misuse(f"It listed {rows[~self.feasible(rows)][0]}, which is not feasible.")
        self.listed = rows

    def project(self, points: np.ndarray) -> np.ndarray:
        """For each row, a near point of the space that meets the linear constraints."""
        return (self.problem.linear or self.space).project(points)

    def oldest(self) -> Oldest:
        """Yield this to get the `Observed` of an outstanding batch: the oldest result not taken.

        Results come in the order of issue, so a search is the same on any number of workers. In
        an `asynchronous` job they come as they finish. When the search ends, the batches still
        outstanding are observed and charged, but the solver does not see them.

        Example:
            >>> def search(self, search):
            ...     while search.remaining or search.outstanding:
            ...         while search.remaining and search.outstanding < 32:
            ...             yield Batch(search.sample(1), wait=False)
            ...         seen = yield search.oldest()
        """
        if not self.outstanding:
            raise Misuse("No batch is outstanding: issue one with `wait=False` before `oldest()`.")
        return Oldest()

    def feasible(self, points: np.ndarray) -> np.ndarray:
        """For each row, whether it may be simulated and recommended."""
        return self.problem.allows(points)

    def sample(self, n: int) -> np.ndarray:
        """`n` uniform feasible points; near the start along an unbounded coordinate."""
        space = self.space
        if space.bounded:
            return self.draw(lambda m: self._in_region(self.rng, space.sample(self.rng, m)), n)
        closed = np.isfinite(space.upper - space.lower)

        def propose(m: int) -> np.ndarray:
            near = self.start + self.scale * (self.rng.random((m, space.dimension)) - 0.5)
            points = space.project(np.where(closed, space.sample(self.rng, m), near))
            return self._in_region(self.rng, points)

        return self.draw(propose, n)

    def _in_region(self, rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
        linear = self.problem.linear
        return points if linear is None else linear.sample(rng, points)

    def draw(self, propose: Callable[[int], np.ndarray], n: int) -> np.ndarray:
        """`n` feasible points from `propose(m)`, which makes m candidates: the rest are redrawn."""
        kept, found, tried = [], 0, 0
        while found < n:
            if tried >= MAX_DRAWS * (found + 1):
                raise RaysoptError(
                    f"Only {found} of {tried:,} random points were feasible. Check the problem's "
                    "`feasible` rule, or narrow its bounds. An equality is never met by chance: "
                    "state it under `constraints`."
                )
            wanted = (n - found) * (tried + 1) // (found + 1)
            points = propose(min(wanted, max(n, 50_000)))
            kept.append(points[self.feasible(points)])
            found, tried = found + len(kept[-1]), tried + len(points)
        return np.concatenate(kept)[:n]

    def repair(self, x: np.ndarray, anchor: np.ndarray) -> np.ndarray:
        """`x` projected onto the space, and pulled towards a feasible `anchor` if it must be."""
        target = self.project(x[None])[0]
        if self.feasible(target[None])[0]:
            return target
        best, near, far = anchor, 0.0, 1.0
        for _ in range(20):
            middle = (near + far) / 2
            point = self.project((anchor + middle * (target - anchor))[None])[0]
            if self.feasible(point[None])[0]:
                best, near = point, middle
            else:
                far = middle
        return best


def _least_replications(problem: Problem) -> int:
    """How many observations of a point it takes to say anything of the objective and the limits."""
    cvars = [limit.side for limit in problem.limits if limit.side.function == "cvar"]
    least = max(statistic.replications(_IN_TAIL) for statistic in [*problem.objectives, *cvars])
    # Without spaces, "km/h" may well be an output's own name.
    is_ratio = any(s.over is not None and " " in s.text for s in problem.objectives)
    return max(least, _FOR_A_RATIO) if is_ratio else least
