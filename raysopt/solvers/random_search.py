"""Random search (Andradóttir 1996): Algorithms 1 and 2 of Yin, Krishnamurthy and Ion (2004)."""

from collections.abc import Iterator

import numpy as np

from raysopt.model.jit import compiled, inlined
from raysopt.model.solving.buffers import Buffers, waiting
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Steps
from raysopt.solvers.parts import tally as t
from raysopt.solvers.parts.listed import ListedSolver


class RandomSearch(ListedSolver):
    """Compares its point with a random one, moves if that is better, recommends the most visited.

    A step takes two observations. Only their order counts, so it finds the point that wins most
    comparisons: the one with the best mean if the noise is symmetric and alike everywhere.
    """

    name = "random-search"

    crn: bool = False
    """Whether the two observations of a comparison share random numbers."""

    def search(self, search: Search) -> Steps:
        return self._drive(
            search,
            lambda buffers, tally: _random_search(buffers, tally, search.rng, self.mu or 0.0),
            [0, 0 if self.crn else 1],
        )


@compiled
def _random_search(
    buffers: Buffers, tally: t.Tally, rng: np.random.Generator, mu: float
) -> Iterator[None]:
    size, y, totals = len(tally.points), buffers.means, tally.totals
    # Step 0. The occupation is the paper's pi-hat, up to a factor.
    current, occupation = 0, np.zeros(size)
    occupation[current] = 1 / mu if mu else 0.0
    while size > 1:
        # Step 1
        candidate = _another(tally, current, rng)
        # Step 2
        t.propose(buffers, 0, tally, current)
        t.propose(buffers, 1, tally, candidate)
        if waiting(buffers, 2, 1):
            t.recommend(buffers, tally, occupation, -1.0)  # Step 4, when someone may be looking
            yield
        factor = t.advance(tally)
        if factor != 1:
            occupation *= factor
        worked = t.record(tally, current, y[0])
        t.record(tally, candidate, y[1])
        if y[1] < y[0] and (worked or t.lost(tally, current)):
            current = candidate
        # Step 3, or (6.4)
        occupation[current] += totals[t.UNIT]


@inlined
def _another(tally: t.Tally, current: int, rng: np.random.Generator) -> int:
    """A uniform choice among the other points, which passes over those that keep failing."""
    for _ in range(10 * len(tally.points)):
        other = int(rng.random() * (len(tally.points) - 1))
        other += other >= current
        if not t.resting(tally, other):
            break
    return other
