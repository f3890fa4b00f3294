"""A vectorised simulator: each call makes a block of replications with numpy."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

import raysopt as ro

PRICE, COST = 5.0, 2.0


def newsvendor(
    products: Annotated[int, Field(ge=1, le=1000, description="Product i sells 10 i a day.")] = 5,
    block: Annotated[int, Field(ge=1, le=100_000, description="Days in each call.")] = 100,
) -> ro.Problem:
    """How much of each perishable product to stock for the most profit. It is vectorised."""
    means = 10.0 * np.arange(1, products + 1)
    best = means * np.log(PRICE / COST)  # where P(demand > stock) = COST / PRICE
    return ro.Problem(
        _profits,
        ro.Box(0 * means, 3 * means),
        name="newsvendor",
        sense="max",
        block=block,
        args=(means, block),
        exact=partial(_mean_profit, means),
        optimum=_mean_profit(means, best),
    )


def _profits(x: np.ndarray, rng: np.random.Generator, means: np.ndarray, days: int) -> np.ndarray:
    demand = rng.exponential(means, (days, len(means)))
    return (PRICE * np.minimum(demand, x) - COST * x).sum(axis=1)


def _mean_profit(means: np.ndarray, x: np.ndarray) -> float:
    return float((PRICE * means * -np.expm1(-x / means) - COST * x).sum())
