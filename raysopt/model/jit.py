"""Compilation with a disk cache that is safe across files."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# numba renews a cached function only when that function's own file changes. Code from these
# files is compiled into other files' functions, so their content goes into each cache's name.
_SHARED = ("jit.py", "link.py", "schedules.py", "streams.py")
_STAMP = hashlib.sha256(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in _SHARED)
).hexdigest()[:8]


def compiled(function: F) -> F:
    """`numba.njit`, cached on disk, with numpy's rules for division by zero."""
    return _compile(function)


def borrowing(function: F) -> F:
    """`compiled`, for a hot function that allocates nothing: it counts no references."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: F, **options: Any) -> Any:
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_STAMP}"
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(error_model="numpy", **options)(function)
