"""The problem of tracking.yaml, and an example of a switching problem of your own."""

from functools import partial

import numba
import numpy as np

import raysopt as ro


@numba.njit
def cost(x: np.ndarray, rng: np.random.Generator, best: int) -> float:
    return (x[0] != best) + rng.normal()


def mean_cost(x: np.ndarray, best: int) -> float:
    return float(x[0] != best)


def moving_minimum(epsilon: float = 0.0005) -> ro.Problem:
    """Three points that cost 1, but for one that costs 0 and moves. The noise is N(0, 1)."""
    space = ro.Finite([0, 1, 2])
    regimes = [
        ro.Problem(cost, space, args=(best,), exact=partial(mean_cost, best=best))
        for best in range(3)
    ]
    return ro.Switching(regimes, epsilon=epsilon, name="moving-minimum")
