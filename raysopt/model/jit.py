"""Compilation by numba, with a disk cache that is safe across files.

Loading numba takes half a second, so a process does that only when it has compiled work.
"""

import hashlib
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

#: For each module with compiled functions, a digest of its text and of those that it calls into.
_stamps: dict[str, str] = {}
#: About 3 s in plain Python.
_WORK_OF_COMPILING = 150_000
#: Array elements that take plain Python about half as long as loading numba would.
_WORK_OF_LOADING = 200_000
_WORK_OF_A_CALL = 10
_work_done: Counter[Any] = Counter()
#: The `inlined` functions that numba has not been told of yet.
_unregistered: list[Callable[..., Any]] = []


def load_numba() -> Any:
    """Import numba, and let it call our `inlined` functions."""
    import numba.extending

    while _unregistered:
        options = {"error_model": "numpy", "forceinline": True, **_uncounted_options()}
        numba.extending.register_jitable(**options)(_unregistered.pop())
    return numba


def is_jitted(thing: Any) -> bool:
    """Whether numba has compiled this function, found without importing numba."""
    return "numba" in sys.modules and load_numba().extending.is_jitted(thing)


def _uncounted_options() -> dict[str, bool]:
    """numba's private option to count no references, if it has one. Without it, code is slower."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def compiled(function: F) -> F:
    """`numba.njit`, cached on disk, with numpy's rules for division by zero."""
    numba = load_numba()
    # numba renews a cached function only when its own file changes, although it compiles other
    # files' code into it. So their content goes into the cache's name.
    # A copy takes that name, since pickle finds the function itself by its own.
    parts = function.__code__, function.__globals__, None, function.__defaults__
    renamed = wraps(function)(FunctionType(*parts, function.__closure__))
    renamed.__qualname__ += f"_{_stamp(function.__globals__)}"
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy")(renamed))
    except RuntimeError:  # nowhere to write a cache
        return cast(F, numba.njit(error_model="numpy")(renamed))


def inlined(function: F) -> F:
    """A step of compiled functions. It may not allocate, since it counts no references.

    Called from Python it is plain Python, which saves compiling a way in for every step.
    """
    _stamp(function.__globals__)
    _unregistered.append(function)
    if "numba" in sys.modules:
        load_numba()
    return function


def compiled_when_hot(function: F) -> F:
    """A loop that runs as plain Python until numba is loaded anyway, or loading it would pay.

    Both forms must give the same bits. Compiled code cannot call it.
    """
    _stamp(function.__globals__)
    fast = None

    @wraps(function)
    def either(*arguments: Any) -> Any:
        nonlocal fast
        if fast is None:
            _work_done[None] += _WORK_OF_A_CALL + sum(getattr(a, "size", 0) for a in arguments)
            if _work_done[None] < _WORK_OF_LOADING and "numba" not in sys.modules:
                with np.errstate(all="ignore"):
                    return function(*arguments)
            fast = compiled(function)
            function.__globals__[function.__name__] = fast  # its own module then skips this step
        return fast(*arguments)

    return cast(F, either)


def _without_owner(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        try:
            from numba.core.cgutils import create_struct_proxy

            parts = create_struct_proxy(value)(context, builder, value=arguments[0])
            parts.meminfo = parts.meminfo.type(None)
            return parts._getvalue()
        except (ImportError, AttributeError, KeyError):  # another layout: count as usual
            context.nrt.incref(builder, value, arguments[0])
            return arguments[0]

    return value(value), generate


def uncounted_intrinsic() -> Any:
    """A function for compiled code, which passes on an array or a generator without its owner.

    It suits a call that the owner outlives. No references are then counted, which could take a
    third of a cheap simulator's time.
    """
    return load_numba().extending.intrinsic(_without_owner)


def compiled_if_it_pays(generator: Any, work: int) -> Callable[..., Iterator[None]]:
    """A `compiled` generator, or its plain Python while that costs less than compiling would.

    `work` is the number of its steps times the number of variables. Both forms must give the same
    bits, so it may use only arithmetic, `sqrt`, and the C library's `pow` and `exp`.
    """
    _work_done[generator] += work
    if _work_done[generator] > _WORK_OF_COMPILING or generator.overloads or _is_on_disk(generator):
        return generator
    return lambda *arguments: _without_warnings(generator.py_func(*arguments))


@cache
def _is_on_disk(function: Any) -> bool:
    folder = function.stats.cache_path
    return folder is not None and any(Path(folder).glob(f"*.{function.__qualname__}-*.nbi"))


def _without_warnings(steps: Iterator[None]) -> Iterator[None]:
    """Like compiled code, which divides by zero in silence."""
    while True:
        with np.errstate(all="ignore"):
            next(steps)
        yield


def _stamp(module: dict[str, Any]) -> str:
    name = module["__name__"]
    if name not in _stamps:
        homes = {getattr(value, "__module__", None) for value in module.values()}
        called = "".join(stamp for home, stamp in sorted(_stamps.items()) if home in homes)
        text = Path(module["__file__"]).read_bytes() + called.encode()
        _stamps[name] = hashlib.sha256(text).hexdigest()[:8]
    return _stamps[name]
