"""Compilation with a disk cache that is safe across files."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

#: For each module with compiled functions, a digest of its text and of those that it calls into.
_stamps: dict[str, str] = {}


def compiled(function: F) -> F:
    """`numba.njit`, cached on disk, with numpy's rules for division by zero."""
    return _compile(function)


def borrowing(function: F) -> F:
    """`compiled`, for a hot function that allocates nothing: it counts no references."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Any, **options: Any) -> Any:
    # numba renews a cached function only when its own file changes, although it compiles other
    # files' code into it. So their content goes into the cache's name.
    function.__qualname__ += f"_{_stamp(function.__globals__)}"
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(error_model="numpy", **options)(function)


def _stamp(module: dict[str, Any]) -> str:
    name = module["__name__"]
    if name not in _stamps:
        homes = {getattr(value, "__module__", None) for value in module.values()}
        called = "".join(stamp for home, stamp in sorted(_stamps.items()) if home in homes)
        text = Path(module["__file__"]).read_bytes() + called.encode()
        _stamps[name] = hashlib.sha256(text).hexdigest()[:8]
    return _stamps[name]
