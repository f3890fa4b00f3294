"""A knapsack whose items have random weights, and which pays nothing if it is overloaded."""

from functools import partial
from typing import Annotated

import numba
import numpy as np
from pydantic import Field
from scipy.special import ndtr

import raysopt as ro

#: Up to so many items, the optimum is found by listing every load.
MAX_LISTED_ITEMS = 16

Amounts = tuple[Annotated[float, Field(gt=0)], ...]


@numba.njit(cache=True)
def _reward(
    x: np.ndarray,
    rng: np.random.Generator,
    values: np.ndarray,
    weights: np.ndarray,
    capacity: float,
    spread: float,
) -> float:
    value = load = 0.0
    for i in range(len(x)):
        # Items left out are weighed too, so that common random numbers stay in step.
        load += x[i] * weights[i] * (1 + spread * rng.standard_normal())
        value += x[i] * values[i]
    return value if load <= capacity else 0.0


def _exact(
    values: np.ndarray, weights: np.ndarray, capacity: float, spread: float, x: np.ndarray
) -> np.ndarray:
    with np.errstate(divide="ignore"):  # the empty load always fits
        return x @ values * ndtr((capacity - x @ weights) / (spread * np.sqrt(x @ weights**2)))


def knapsack(
    values: Annotated[Amounts, Field(description="Each item's value.")] = (
        10,
        13,
        7,
        8,
        15,
        4,
        9,
        6,
    ),
    weights: Annotated[Amounts, Field(description="Each item's mean weight.")] = (
        4,
        6,
        3,
        5,
        8,
        2,
        6,
        4,
    ),
    capacity: Annotated[float, Field(gt=0, description="The most weight that it holds.")] = 20,
    spread: Annotated[
        float, Field(gt=0, description="A weight's standard deviation, as a share of its mean.")
    ] = 0.2,
) -> ro.Problem:
    """Pack items of normal weights for the largest expected share of their total value."""
    if len(values) != len(weights) or not values:
        raise ro.RaysoptError(
            f"knapsack has {len(values)} values and {len(weights)} weights: "
            "give one of each for every item."
        )
    space = ro.Binary(len(values))
    args = (np.divide(values, sum(values)), np.array(weights, float), float(capacity), spread)
    exact = partial(_exact, *args)
    return ro.Problem(
        _reward,
        space,
        name="knapsack",
        sense="max",
        args=args,
        exact=lambda x: float(exact(x)),
        optimum=float(exact(space.points).max()) if len(values) <= MAX_LISTED_ITEMS else None,
    )
