"""The order size most likely to equal a Poisson demand.

Examples 1 and 2 of Gharehshiran, Krishnamurthy and Yin, after Andradóttir (1996).
"""

import math
from functools import partial
from typing import Annotated

import numba
import numpy as np
from pydantic import Field

import raysopt as ro

Rate = Annotated[float, Field(gt=0, le=1e9)]


@numba.njit(cache=True)
def hit(x: np.ndarray, rng: np.random.Generator, rate: float) -> float:
    return -1.0 if rng.poisson(rate) == x[0] else 0.0  # (34)


def expected(x: np.ndarray, rate: float) -> float:
    return -math.exp(x[0] * math.log(rate) - rate - math.lgamma(x[0] + 1))  # (33)


def poisson_demand(
    rate: Annotated[
        Rate | list[Rate] | None,
        Field(description="The mean demand, or one per regime: by default 1, or 1 and 10."),
    ] = None,
    largest: Annotated[int, Field(ge=1, lt=10**6, description="The largest order, S.")] = 10,
    epsilon: Annotated[
        float | None,
        Field(description="The rate switches with probability epsilon / 2 per observation."),
    ] = None,
    jumps: Annotated[
        list[int] | None, Field(description="Or it switches after these numbers of observations.")
    ] = None,
    noise: Annotated[float, Field(description="The standard deviation of added noise.")] = 0.0,
    correlation: Annotated[
        float, Field(description="That noise's correlation from one observation to the next.")
    ] = 0.0,
) -> ro.Problem:
    """The order size most likely to equal a Poisson demand, whose rate may switch unseen."""
    switches = epsilon is not None or jumps is not None
    if rate is None:
        rate = [1.0, 10.0] if switches else 1.0
    rates = rate if isinstance(rate, list) else [rate]
    if switches and len(rates) == 1:
        raise ro.RaysoptError("A rate that switches needs several values, such as rate: [1, 10].")
    space = ro.Finite(np.arange(largest + 1), names=["order"])
    regimes = [_regime(space, rate, largest) for rate in rates]
    if len(regimes) == 1 and not (noise or correlation):
        return regimes[0]
    return ro.Switching(regimes, epsilon=epsilon, jumps=jumps, noise=noise, correlation=correlation)


def _regime(space: ro.Finite, rate: float, largest: int) -> ro.Problem:
    mode = np.array([min(math.floor(rate), largest)])
    return ro.Problem(
        hit,
        space,
        name="poisson-demand",
        args=(rate,),
        exact=partial(expected, rate=rate),
        optimum=expected(mode, rate),
    )
