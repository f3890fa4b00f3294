"""The (s, S) inventory system of Hu, Fu and Marcus (section 4.1.2)."""

import math
from functools import partial
from typing import Annotated

import numba
import numpy as np
from pydantic import Field

import raysopt as ro

MEAN_DEMAND, UNIT_COST, HOLDING_COST = 200.0, 1.0, 1.0
WARM_UP, PERIODS = 50, 50
#: Table 2: each case's shortage cost p and set-up cost K.
CASES = {1: (10.0, 100.0), 2: (10.0, 10_000.0), 3: (100.0, 100.0), 4: (100.0, 10_000.0)}


def inventory(
    case: Annotated[
        int,
        Field(
            ge=1,
            le=4,
            description="Shortage costs 10 in cases 1 and 2, else 100; an order 100 in 1 and 3, "
            "else 10,000.",
        ),
    ] = 1,
) -> ro.Problem:
    """Order up to S whenever stock falls below s, at the least cost per period."""
    costs = CASES[case]
    return ro.Problem(
        _average_cost,
        ro.Box([0, 0], [2000, 4000], names=["s", "S"]),
        name="inventory",
        args=costs,
        feasible=lambda x: x[0] <= x[1],
        exact=partial(_long_run_cost, *costs),
        optimum=_long_run_cost(*costs, _best_policy(*costs)),
    )


@numba.njit(cache=True)
def _average_cost(x: np.ndarray, rng: np.random.Generator, p: float, K: float) -> float:
    s, S = x[0], x[1]
    position, total = S, 0.0
    for period in range(WARM_UP + PERIODS):
        position = (S if position < s else position) - MEAN_DEMAND * rng.standard_exponential()
        if period >= WARM_UP:
            total += K + UNIT_COST * (S - position) if position < s else 0.0
            total += HOLDING_COST * max(position, 0.0) + p * max(-position, 0.0)
    return total / PERIODS


def _long_run_cost(p: float, K: float, x: np.ndarray) -> float:
    """A cycle's expected cost over its expected length, for 0 <= s <= S."""
    (s, S), m, h = x, MEAN_DEMAND, HOLDING_COST

    def period_cost(y: float) -> float:
        return h * (y - m) + (h + p) * m * math.exp(-y / m)

    def integral(y: float) -> float:
        return h * (y * y / 2 - m * y) + (h + p) * m * m * (1 - math.exp(-y / m))

    cycle_cost = K + period_cost(S) + (integral(S) - integral(s)) / m
    return UNIT_COST * m + cycle_cost / (1 + (S - s) / m)


def _best_policy(p: float, K: float) -> np.ndarray:
    """With exponential demand, S - s is the economic order quantity."""
    m, h = MEAN_DEMAND, HOLDING_COST
    quantity = math.sqrt(2 * K * m / h)
    s = m * math.log((h + p) / (h * (1 + quantity / m)))
    return np.array([s, s + quantity])
