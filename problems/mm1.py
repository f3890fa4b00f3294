"""An M/M/1 queue with arrival rate 1, simulated as one long run."""

import numba
import numpy as np

import raysopt as ro


@numba.njit(cache=True)
def _customer(
    x: np.ndarray, rng: np.random.Generator, wait: np.ndarray
) -> tuple[float, np.ndarray]:
    """One customer's cost. The state is the next customer's wait, by Lindley's recursion."""
    sojourn = wait[0] + rng.standard_exponential() / x[0]
    wait[0] = max(sojourn - rng.standard_exponential(), 0.0)
    return sojourn + x[0], wait


def _empty(rng: np.random.Generator) -> np.ndarray:
    return np.zeros(1)


def _exact(x: np.ndarray) -> float:
    return 1 / (x[0] - 1) + x[0]


def mm1() -> ro.Problem:
    """The service rate of a queue in steady state: mean time in the system plus the rate."""
    return ro.Problem(
        _customer,
        ro.Box([1.3], [5], names=["rate"]),
        name="mm1",
        start=[4],
        state=_empty,
        exact=_exact,
        optimum=3.0,
    )
