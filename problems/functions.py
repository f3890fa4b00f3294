"""The noisy test functions of Hu, Fu and Marcus (section 4.1.1)."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numba
import numpy as np
from pydantic import Field

import raysopt as ro
from raysopt.adapters.noise import independent_normal

Noise = Annotated[float, Field(ge=0, description="Standard deviation of the added normal noise.")]
Dimension = Annotated[int, Field(ge=2, le=10_000, description="The number of variables.")]
Independent = Annotated[
    bool,
    Field(description="Whether noise differs between points even on common random numbers."),
]


def goldstein_price(noise: Noise = 10.0, independent: Independent = True) -> ro.Problem:
    """Four local minima and values up to 10^6, in 2 dimensions."""
    problem = _problem("goldstein-price", _goldstein_price, 2, 3.0, noise, optimum=3.0)
    return replace(problem, simulate=_independent_goldstein_price) if independent else problem


def rosenbrock(
    noise: Noise = 10.0, dimension: Dimension = 5, independent: Independent = True
) -> ro.Problem:
    """A narrow, curved valley."""
    problem = _problem("rosenbrock", _rosenbrock, dimension, 10.0, noise, optimum=1.0)
    return replace(problem, simulate=_independent_rosenbrock) if independent else problem


def pinter(
    noise: Noise = 10.0, dimension: Dimension = 5, independent: Independent = True
) -> ro.Problem:
    """A badly scaled bowl with many deep local minima."""
    problem = _problem("pinter", _pinter, dimension, 10.0, noise, optimum=1.0)
    return replace(problem, simulate=_independent_pinter) if independent else problem


def griewank(
    noise: Noise = 10.0, dimension: Dimension = 10, independent: Independent = True
) -> ro.Problem:
    """A shallow, rippled bowl, far below the noise."""
    problem = _problem("griewank", _griewank, dimension, 10.0, noise, optimum=1.0)
    return replace(problem, simulate=_independent_griewank) if independent else problem


def _problem(
    name: str, simulate: Any, dimension: int, bound: float, noise: float, optimum: float
) -> ro.Problem:
    unused = np.random.default_rng(0)
    return ro.Problem(
        simulate,
        ro.Box([-bound] * dimension, [bound] * dimension),
        name=name,
        args=(float(noise),),
        exact=lambda x: simulate.py_func(np.asarray(x, float).tolist(), unused, 0.0),
        optimum=optimum,
        defined_outside=True,
        revision=2,
    )


@numba.njit(cache=True)
def _goldstein_price(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    a, b = x[0], x[1]
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)
    second = 30 + (2 * a - 3 * b) ** 2 * (
        18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b
    )
    return first * second + noise * rng.standard_normal()


@numba.njit(cache=True)
def _rosenbrock(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    total = 1.0
    for i in range(len(x) - 1):
        total += 100 * (x[i + 1] - x[i] ** 2) ** 2 + (x[i] - 1) ** 2
    return total + noise * rng.standard_normal()


@numba.njit(cache=True)
def _pinter(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    n, total = len(x), 1.0
    before, here = x[n - 1], x[0]
    sine = first_sine = math.sin(here)
    for i in range(1, n + 1):
        after = x[i] if i < n else x[0]
        next_sine = math.sin(after) if i < n else first_sine
        wave = math.sin(before * sine - here + next_sine)
        bend = before * before - 2 * here + 3 * after - math.cos(here) + 1
        total += i * (here * here + 20 * wave * wave + math.log10(1 + i * bend * bend))
        before, here, sine = here, after, next_sine
    return total + noise * rng.standard_normal()


@numba.njit(cache=True, error_model="numpy")
def _griewank(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    squares, product = 0.0, 1.0
    for i in range(len(x)):
        squares += x[i] * x[i]
        product *= math.cos(x[i] / math.sqrt(i + 1))
    return squares / 40 - product + 2 + noise * rng.standard_normal()


# On common random numbers the noise above is the same at every point, and so cancels.


@numba.njit(cache=True)
def _independent_goldstein_price(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    return _goldstein_price(x, rng, 0.0) + noise * independent_normal(x, rng.random())


@numba.njit(cache=True)
def _independent_rosenbrock(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    return _rosenbrock(x, rng, 0.0) + noise * independent_normal(x, rng.random())


@numba.njit(cache=True)
def _independent_pinter(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    return _pinter(x, rng, 0.0) + noise * independent_normal(x, rng.random())


@numba.njit(cache=True)
def _independent_griewank(x: np.ndarray, rng: np.random.Generator, noise: float) -> float:
    return _griewank(x, rng, 0.0) + noise * independent_normal(x, rng.random())
