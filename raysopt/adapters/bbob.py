"""COCO's 24 bbob functions, as `bbob:1` to `bbob:24`. They need the extra `bbob`."""

from functools import lru_cache, partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from raysopt.adapters.library import COCO
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Box

FUNCTIONS = range(1, 25)
_BOUND = 5.0

# COCO's own suite ends at 40 dimensions, and its C code crashes in many more.
Dimension = Annotated[int, Field(ge=2, le=40, description="The number of variables.")]
Instance = Annotated[int, Field(ge=1, le=100_000, description="Which shift and rotation of it.")]
Noise = Annotated[
    float,
    Field(ge=0, allow_inf_nan=False, description="Standard deviation of the added normal noise."),
]


def bbob_function(name: str) -> int:
    """The number in a name such as 15 or f15."""
    digits = name.strip().lower().removeprefix("f").lstrip("0")
    if digits not in map(str, FUNCTIONS):
        raise RaysoptError(f"There is no bbob:{name}. Write bbob:1 to bbob:24, or bbob:* for all.")
    return int(digits)


def bbob_problem(
    function: int, /, dimension: Dimension = 10, instance: Instance = 1, noise: Noise = 0.0
) -> Problem:
    """One of COCO's bbob functions, from 1 to 24. Its noise is independent between points."""
    which = (function, dimension, instance)
    return Problem(
        _noisy_value,
        Box([-_BOUND] * dimension, [_BOUND] * dimension),
        name=f"bbob-{function}",
        args=(which, float(noise), COCO.version()),
        exact=partial(_value, which),
        optimum=float(_coco(which).best_value()),
        defined_outside=True,
        deterministic=noise == 0,
    )


def _noisy_value(
    x: np.ndarray, rng: np.random.Generator, which: tuple[int, ...], noise: float, _version: str
) -> float:
    from raysopt.adapters.noise import independent_normal  # it loads numba

    return _value(which, x) + noise * independent_normal(x, rng.random())


def _value(which: tuple[int, ...], x: np.ndarray) -> float:
    return float(_coco(which)(np.ascontiguousarray(x, dtype=float)))


@lru_cache(maxsize=1024)
def _coco(which: tuple[int, ...]) -> Any:
    return COCO.load("cocoex").BareProblem("bbob", *which)
