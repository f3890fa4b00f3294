"""The share of ones in a string of bits, seen through noise."""

from typing import Annotated

import numba
import numpy as np
from pydantic import Field

import raysopt as ro


@numba.njit(cache=True)
def _reward(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    return x.sum() / len(x) + noise * rng.standard_normal()


def onemax(
    bits: Annotated[int, Field(ge=1, description="The length of the string.")] = 6,
    noise: Annotated[float, Field(ge=0, description="The noise's standard deviation.")] = 0.1,
) -> ro.Problem:
    """Maximise the share of ones among some bits, under normal noise."""
    return ro.Problem(
        _reward,
        ro.Binary(bits),
        name="onemax",
        sense="max",
        args=(noise,),
        exact=np.mean,
        optimum=1.0,
    )
