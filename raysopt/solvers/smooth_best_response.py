"""Smooth best-response search: Algorithm 1 of Gharehshiran, Krishnamurthy and Yin."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from numba import types
from pydantic import Field, model_validator

from raysopt.model.jit import compiled, inlined
from raysopt.model.solving.buffers import Buffers, waiting
from raysopt.model.solving.schedules import Constant, Power, Schedule, Terms, term
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Steps
from raysopt.solvers.parts import tally as t
from raysopt.solvers.parts.listed import ListedSolver

Response = Callable[[np.ndarray], None]
_RESPONSE = types.void(types.float64[::1])


class SmoothBestResponse(ListedSolver):
    """Samples good points more often than bad ones, so it can run a live system as it learns."""

    name = "smooth-best-response"

    beliefs: Literal["means", "weighted"] = "means"
    """How points are valued. `weighted` is the paper's (10), which divides each observation by
    its probability; it needs values of about 1 in size. `means` divides by the share really
    sampled, after one pass over all points, and works whatever the objective's origin and unit."""
    gamma: Schedule | None = None
    """The temperature, in the objective's units: higher explores more. With `means` the default
    is the noise's standard deviation times n^-0.2, for n observations remembered. With `weighted`
    it is the paper's: n^-0.2, or 0.1 with `mu`."""
    mixing: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of steps that sample uniformly, which bounds the weights without bias.
    By default sqrt(S / n) / 2 for S points with `means`, and 0 with `weighted`."""
    floor: Annotated[float, Field(ge=0, le=1)] = 0.0
    """With `weighted`, the least probability to divide by. It tames the weights, with a bias."""
    perturbation: Literal["entropy", "tsallis"] = "entropy"
    """The function rho of (8). `entropy` gives the logit rule (9). `tsallis` is the sum of
    2 sqrt(p), under which a bad point's probability falls as a square, not exponentially."""
    recommend: Literal["best", "most-sampled"] | None = None
    """The point with the best belief (the default without `mu`), or the one sampled most."""

    @model_validator(mode="after")
    def _floor_needs_weights(self) -> Self:
        if self.floor and self.beliefs != "weighted":
            raise ValueError("floor bounds the weights of `beliefs: weighted`: set that too")
        return self

    def response(self) -> Response:
        """The solution of (8) as a `numba.njit` function. Override this for another rho.

        It gets each point's (belief - best belief) / gamma, which may be infinite, and overwrites
        these with numbers in proportion to the probabilities.
        """
        return _logit if self.perturbation == "entropy" else _tsallis

    def search(self, search: Search) -> Steps:
        weighted = self.beliefs == "weighted"
        gamma = self.gamma or (Constant(0.1) if self.mu else Power(exponent=-0.2))
        response: Any = self.response()
        response.compile(_RESPONSE)
        return self._drive(
            search,
            lambda buffers, tally: _search(
                buffers,
                tally,
                search.rng,
                types.CompileResultWAP(response.overloads[_RESPONSE.args]),
                weighted,
                self.mu or 0.0,
                gamma.terms,
                not (weighted or self.gamma),
                self.mixing or 0.0,
                not weighted and self.mixing is None,
                self.floor,
                self.recommend == "best" if self.recommend else self.mu is None,
            ),
            [0],
        )


@compiled
def _search(
    buffers: Buffers,
    tally: t.Tally,
    rng: np.random.Generator,
    respond: Response,
    weighted: bool,
    mu: float,
    temperature: Terms,
    choose_gamma: bool,
    mixing: float,
    choose_mixing: bool,
    floor: float,
    by_belief: bool,
) -> Iterator[None]:
    size = len(tally.points)
    beliefs = np.zeros(size) if weighted else tally.means
    scores, sign = (beliefs, 1.0) if by_belief else (tally.weights, -1.0)
    b, y, n = np.empty(size), buffers.means, 0
    while True:
        n += 1
        # Step 1
        if n <= size and not weighted:
            s, probability = n - 1, 1.0
        else:
            memory = t.remembered(tally)
            gamma = t.noise(tally) * memory**-0.2 if choose_gamma else term(temperature, n)
            if choose_mixing:
                mixing = min(math.sqrt(size / memory) / 2, 1.0)
            s, probability = _sample(tally, beliefs, gamma, mixing, respond, b, rng.random())
        # Step 2
        t.propose(buffers, 0, tally, s)
        if waiting(buffers, 1, 1):
            t.recommend(buffers, tally, scores, sign)
            yield
        # Step 3
        t.advance(tally)
        if t.record(tally, s, y[0]) and weighted:
            step = mu or 1 / (n + 1)
            for i in range(size):
                beliefs[i] *= 1 - step  # (10)
            beliefs[s] += step * y[0] / max(probability, floor)  # (11)


@inlined
def _sample(
    tally: t.Tally,
    beliefs: np.ndarray,
    gamma: float,
    mixing: float,
    respond: Response,
    b: np.ndarray,
    uniform: float,
) -> tuple[int, float]:
    """A point drawn from the response (8), mixed with the uniform, and its probability."""
    size, best, awake = len(b), np.inf, 0
    for i in range(size):
        if not t.resting(tally, i):
            if beliefs[i] == np.inf:  # it has only failed so far, and is due another try
                return i, 1.0
            best, awake = min(best, beliefs[i]), awake + 1
    if not awake:
        return int(uniform * size), 1 / size
    coldness = 1 / gamma
    for i in range(size):
        gap = beliefs[i] - best
        b[i] = np.inf if t.resting(tally, i) else gap * coldness if gap else 0.0
    respond(b)
    total = 0.0
    for i in range(size):
        total += b[i]
    share, even = (1 - mixing) / total, mixing / awake
    s, probability = 0, 1.0
    for i in range(size):
        p = share * b[i] + even
        if p > 0 and not t.resting(tally, i):
            s, probability = i, p
            uniform -= p
            if uniform < 0:
                break
    return s, probability


@compiled
def _logit(gaps: np.ndarray) -> None:
    for i in range(len(gaps)):
        gaps[i] = math.exp(-gaps[i])  # (9)


@compiled
def _tsallis(gaps: np.ndarray) -> None:
    # p_i = (gap_i + c)^-2. Newton's method rises from c = 1 to where these sum to 1.
    c = 1.0
    for _ in range(100):
        total = slope = 0.0
        for gap in gaps:
            root = 1 / (gap + c)
            total, slope = total + root**2, slope + root**3
        if not total > 1 + 1e-10:
            break
        c += total * (math.sqrt(total) - 1) / slope
    for i in range(len(gaps)):
        gaps[i] = (gaps[i] + c) ** -2
