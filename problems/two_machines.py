"""Two machines in series, with maintenance (Ermoliev and Gaivoronski 1991, Appendices B and C).

x holds four rates: of work at each machine, of the second machine's wear, and of its maintenance.
"""

from typing import Annotated, Any

import numba
import numpy as np
from pydantic import Field

import raysopt as ro


@numba.njit(cache=True)
def _path(x: np.ndarray, rng: np.random.Generator) -> tuple[float, float, float, float]:
    """The item's time (B.4) as four sums of exponential times, each of one rate in x."""
    g1, g2 = rng.standard_exponential() / x[0], rng.standard_exponential() / x[1]
    working = maintained = 0.0
    while True:
        working += rng.standard_exponential() / x[2]
        if g1 <= working + maintained:  # (B.2): the item finds the second machine ready
            return g1, g2, 0.0, 0.0
        maintained += rng.standard_exponential() / x[3]
        if g1 < working + maintained:  # (B.3): it waits for the end of maintenance
            return 0.0, g2, working, maintained


@numba.njit(cache=True)
def _running_cost(x: np.ndarray) -> float:
    return 1.32 * x[0] + 0.25 * x[1] - 1.28 * x[2] + 0.4 * x[2] ** 2 + 1.92 * x[3] + 0.4


@numba.njit(cache=True)
def _cost(x: np.ndarray, rng: np.random.Generator) -> float:
    if not min(x[0], x[1], x[2], x[3]) > 0:
        return np.nan
    g1, g2, working, maintained = _path(x, rng)
    return g1 + g2 + working + maintained + _running_cost(x)


def _cost_and_derivative(x: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    if not x.min() > 0:
        return {"objective": np.nan}
    times = np.array(_path(x, rng))
    running = np.array([1.32, 0.25, 0.8 * x[2] - 1.28, 1.92])
    return {"objective": times.sum() + _running_cost(x), "gradient": running - times / x}  # (B.6)


def _exact(x: np.ndarray) -> float:
    """(C.1), with the series (C.2) summed."""
    return 1 / x[0] + 1 / x[1] + x[2] / (x[3] * (x[0] + x[2] + x[3])) + _running_cost(x)


def two_machines(
    outside: Annotated[
        bool, Field(description="Let probes leave the box. One with a rate of 0 or less fails.")
    ] = False,
    derivative: Annotated[
        bool, Field(description="Also return the sample derivative (B.6), which is biased.")
    ] = False,
) -> ro.Problem:
    """Four rates of a two-machine line whose sample paths jump; the optimum is 4.6."""
    return ro.Problem(
        _cost_and_derivative if derivative else _cost,
        ro.Box([0.5, 0.5, 0.5, 0.2], [4, 4, 4, 4], names=["x1", "x2", "x3", "x4"]),
        name="two-machines",
        start=[3, 3, 3, 3],
        exact=_exact,
        optimum=4.6,
        defined_outside=outside,
    )
