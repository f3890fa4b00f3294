"""A compiled simulator, in the one form in which compiled solvers call it."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from raysopt.model.jit import compiled
from raysopt.model.streams import Cursor

_DOUBLES, _WORDS = types.float64[::1], types.uint64[::1]
#: Every compiled simulator is wrapped in a loop of this one type, which engine/kernels.py writes:
#: (rng, words, key, x, state, points, rows, out, summed) -> how many observations succeeded.
LOOP = types.int64(
    types.npy_rng,
    _WORDS,
    _WORDS,
    _DOUBLES,
    _DOUBLES,
    types.float64[:, ::1],
    types.int64[:, ::1],
    _DOUBLES,
    types.boolean,
)
#: The columns of `rows`, which has a row for each point.
STREAM, FIRST, COUNT = range(3)


class Kernel(NamedTuple):
    """A compiled simulator's loop, and what compiled code needs to call it."""

    loop: Any
    rng: np.random.Generator
    words: np.ndarray  # the state of `rng`
    key: np.ndarray
    x: np.ndarray  # for a copy of the point, which the simulator may overwrite
    state: np.ndarray  # empty unless the simulator carries state


def make_kernel(loop: Any, key: np.ndarray, dimension: int, state: np.ndarray) -> Kernel:
    cursor = Cursor()
    pointer = types.CompileResultWAP(loop.overloads[LOOP.args])
    return Kernel(pointer, cursor.rng, cursor.words, key, np.empty(dimension), state)


@compiled
def _never_called(
    rng: Any,
    words: Any,
    key: Any,
    x: Any,
    state: Any,
    points: Any,
    rows: Any,
    out: Any,
    summed: Any,
) -> int:
    return 0


@cache
def no_kernel() -> Kernel:
    """A stand-in of the same type for any other simulator, so that a solver compiles once."""
    _never_called.compile(LOOP)  # type: ignore[attr-defined]
    return make_kernel(_never_called, np.zeros(2, np.uint64), 0, np.empty(0))
