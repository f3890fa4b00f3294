"""How the stages ask for observations. They count in blocks of replications."""

import math
from collections.abc import Generator
from functools import reduce
from typing import TypeVar

import numpy as np

from raysopt.model.solving.batch import Batch, Observed
from raysopt.model.solving.search import Search
from raysopt.solvers.auto.tactics import FREE, LIMITED
from raysopt.solvers.parts.record import Record, Rows

T = TypeVar("T")
Asking = Generator[Batch, Observed, T]

#: More observations than this are asked for in pieces, to bound the memory.
LARGEST_BATCH = 2**22


class Observer(Record):
    """Asks for observations within a cycle's budget, and records them."""

    def __init__(self, search: Search, crn: bool, parallelism: int, memory: int) -> None:
        super().__init__(search, memory)
        self._crn, self._parallelism, self._groups = crn, parallelism, 1  # 0 is the history's
        self.tactics = LIMITED if search.problem.limits else FREE
        #: Whether points have been seen to repeat their values exactly.
        self.noiseless = search.problem.deterministic
        self.allot(search.remaining)

    def allot(self, budget: int) -> None:
        """Begin to spend `budget` observations."""
        block = self.search.block
        self._left = budget // block
        #: How many of them are kept back for a later stage.
        self.reserve = 0
        #: The least size of a batch. A small budget must still buy some batches in sequence.
        self.width = min(math.ceil(self._parallelism / block), self._left // 10)

    @property
    def remaining(self) -> int:
        # The job's checks of a target draw on the search's budget as well.
        return max(min(self._left, self.search.remaining // self.search.block) - self.reserve, 0)

    def observe(
        self, points: np.ndarray, replications: int = 1, groups: np.ndarray | None = None
    ) -> Asking[Rows]:
        """Observe on common random numbers: for all points, or within each of `groups`."""
        search, n = self.search, len(points)
        groups = np.zeros(n, int) if groups is None else groups
        replications = 1 if search.problem.deterministic else replications
        piece = max(LARGEST_BATCH // (n * search.block), self.width, 1)
        parts = []
        for done in range(0, replications, piece):
            count = min(piece, replications - done) * search.block
            seen = yield Batch(points, count, groups if self._crn else False)
            parts.append(Rows.of(search, seen, self._groups + groups))
        self._left -= replications * n
        self._groups += int(groups[-1]) + 1
        return self.add(reduce(Rows.pooled, parts))

    def recommend(self, x: np.ndarray, estimate: float = math.nan) -> None:
        """Recommend a point that is only believed to be good, unless the best one is known."""
        if self.noiseless:
            x, estimate = self.lowest, self.least[1]
        self.conclude(x, estimate)
