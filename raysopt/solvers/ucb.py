"""Upper confidence bounds (Auer, Cesa-Bianchi and Fischer 2002), plain and discounted."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from raysopt.model.jit import compiled, inlined
from raysopt.model.solving.buffers import Buffers, waiting
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Steps
from raysopt.solvers.parts import tally as t
from raysopt.solvers.parts.listed import ListedSolver


class UCB(ListedSolver):
    """A bandit: observes whichever point could still be the best. With `mu`, discounted UCB."""

    name = "ucb"

    scale: PositiveFloat | None = None
    """A point's bonus is scale * sqrt(2 ln n / n_i); 1 gives UCB1, for values between 0 and 1.
    By default it is the noise's standard deviation, as estimated so far, and each of the S points
    gets at least sqrt(n / S) / 2 of the n observations, in case that estimate is too low."""
    recommend: Literal["best", "most-sampled"] | None = None
    """The point with the best mean (the default without `mu`), or the one sampled most."""

    def search(self, search: Search) -> Steps:
        by_mean = self.recommend == "best" if self.recommend else self.mu is None
        return self._drive(
            search, lambda buffers, tally: _ucb(buffers, tally, self.scale or 0.0, by_mean), [0]
        )


@compiled
def _ucb(buffers: Buffers, tally: t.Tally, scale: float, by_mean: bool) -> Iterator[None]:
    scores, sign = (tally.means, 1.0) if by_mean else (tally.weights, -1.0)
    y, step = buffers.means, 0
    while True:
        s = step if step < len(scores) else _most_promising(tally, scale)
        step += 1
        t.propose(buffers, 0, tally, s)
        if waiting(buffers, 1, 1):
            t.recommend(buffers, tally, scores, sign)
            yield
        t.advance(tally)
        t.record(tally, s, y[0])


@inlined
def _most_promising(tally: t.Tally, scale: float) -> int:
    weights, unit, n = tally.weights, tally.totals[t.UNIT], t.remembered(tally)
    width = (scale or t.noise(tally)) * math.sqrt(2 * math.log(n) * unit)
    too_few = 0.0 if scale else unit * math.sqrt(n / len(weights)) / 2
    best, least, rarest, fewest = int(tally.totals[t.STEP]) % len(weights), np.inf, 0, np.inf
    for i in range(len(weights)):
        if not t.resting(tally, i):
            bound = tally.means[i] - width / math.sqrt(weights[i])
            if bound < least:
                best, least = i, bound
            if weights[i] < fewest:
                rarest, fewest = i, weights[i]
    return rarest if fewest <= too_few else best
