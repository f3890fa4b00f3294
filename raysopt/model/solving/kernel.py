"""A compiled simulator, in the one form in which compiled solvers call it."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from raysopt.model.jit import compiled, load_numba
from raysopt.model.streams import Cursor

#: The columns of `rows`, which has a row for each point.
STREAM, FIRST, COUNT = range(3)


@cache
def loop_type() -> Any:
    """The one signature of the loops in which engine/kernels.py wraps compiled simulators.

    It is (rng, words, key, x, state, points, rows, out, summed) -> how many observations succeeded.
    """
    types = load_numba().types
    doubles, words = types.float64[::1], types.uint64[::1]
    points, rows = types.float64[:, ::1], types.int64[:, ::1]
    return types.int64(
        types.npy_rng, words, words, doubles, doubles, points, rows, doubles, types.boolean
    )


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
    return Kernel(_pointer(loop), cursor.rng, cursor.words, key, np.empty(dimension), state)


@cache
def _pointer(loop: Any) -> Any:
    return load_numba().types.CompileResultWAP(loop.overloads[loop_type().args])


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
    loop: Any = compiled(_never_called)
    loop.compile(loop_type())
    return make_kernel(loop, np.zeros(2, np.uint64), 0, np.empty(0))
