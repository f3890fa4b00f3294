"""What a simulator shares with the rest of its process: global random generators and the folder."""

import ctypes
import os
import random
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

#: The count of `_lock_changes`, and a part of the state of each global generator.
Positions = tuple[int, ...]

_lock = threading.RLock()
#: Counts entries to and exits from the lock, so it is odd while the lock is held.
_lock_changes = [0]
_MERSENNE_WORDS = 624


def _numba_helpers() -> Any:
    """Load the extension that holds numba's generators, without the rest of numba.

    They have no public interface outside compiled code, and must be seeded even for a simulator
    that imports numba during its first call.
    """
    name = "numba._helperlib"
    if name in sys.modules:
        return sys.modules[name]
    package: Any = find_spec("numba")
    spec: Any = PathFinder.find_spec(name, package.submodule_search_locations)
    helpers = module_from_spec(spec)
    spec.loader.exec_module(helpers)
    sys.modules.pop(name, None)  # so that numba imports it as usual, and shares its state
    return helpers


_numba = _numba_helpers()


def seed_globals(seed: int) -> None:
    """Seed `random`, `numpy.random`, and numba's own versions of the two."""
    random.seed(seed)
    np.random.seed(seed)
    for state in _numba_states():
        _numba.rnd_seed(state, seed)


@contextmanager
def generator_lock() -> Iterator[None]:
    """Lock the global generators, so that another thread's simulator waits."""
    with _lock:
        step = 1 - _lock_changes[0] % 2  # a nested entry is not counted
        _lock_changes[0] += step
        try:
            yield
        finally:
            _lock_changes[0] += step


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Restore the global generators on leaving, so that the caller's own draws are undisturbed."""
    with generator_lock():
        python, numpy = random.getstate(), np.random.get_state(legacy=False)
        numba = {state: _numba.rnd_get_state(state) for state in _numba_states()}
    try:
        yield
    finally:
        with generator_lock():
            random.setstate(python)
            np.random.set_state(numpy)
            for state, words in numba.items():
                _numba.rnd_set_state(state, words)


@contextmanager
def borrowed_generators() -> Iterator[None]:
    """Lock the global generators, and restore them on leaving."""
    with generator_lock(), global_generators_kept():
        yield


def position_reader() -> Callable[[], Positions] | None:
    """Make a function whose value changes with any draw from this thread's global generators.

    Each is a Mersenne Twister, and its position and the word beside that are read from memory.
    That takes 0.1 microseconds, where asking for their states takes 100. Returns None if the
    memory does not hold what the generators themselves report.
    """
    bits, generator = np.random.get_bit_generator(), random._inst  # type: ignore[attr-defined]
    if not isinstance(bits, np.random.MT19937):
        return None
    python = _eight_bytes(id(generator) + object.__basicsize__, generator)
    numpy = _eight_bytes(bits.ctypes.state_address + 4 * (_MERSENNE_WORDS - 1), bits)
    numba_python, numba_numpy = map(_eight_bytes, _numba_states())
    with generator_lock():
        if [bytes(view) for view in (python, numpy, numba_python, numba_numpy)] != _reported(bits):
            return None
    changes = _lock_changes
    return lambda: (changes[0], python[0], numpy[0], numba_python[0], numba_numpy[0])


def drew_between(before: Positions, after: Positions) -> bool:
    """Whether two positions show a draw that no other thread made under the lock."""
    return before != after and before[0] == after[0] and before[0] % 2 == 0


def current_folder() -> str:
    """The working directory, or nothing if it has been deleted."""
    try:
        return os.getcwd()
    except OSError:
        return ""


def return_to(folder: str) -> bool:
    """Make `folder` the current one again. Returns whether it had been left."""
    if current_folder() == folder:
        return False
    with suppress(OSError):
        os.chdir(folder)
    return True


def _numba_states() -> tuple[int, int]:
    """The addresses of numba's two generators, which differ from thread to thread."""
    return _numba.rnd_get_py_state_ptr(), _numba.rnd_get_np_state_ptr()


def _reported(bits: np.random.MT19937) -> list[bytes]:
    """The eight bytes of each generator that `position_reader` expects to find."""
    python, numpy = random.getstate()[1], bits.state["state"]
    pairs = [(python[-1], python[0]), (numpy["key"][-1], numpy["pos"])]
    for position, words in map(_numba.rnd_get_state, _numba_states()):
        pairs.append((position, words[0]))
    return [struct.pack("II", *pair) for pair in pairs]


def _eight_bytes(address: int, owner: Any = None) -> memoryview:
    memory = (ctypes.c_char * 8).from_address(address)
    memory.owner = owner  # type: ignore[attr-defined]  # it must outlive the view
    return memoryview(memory).cast("B").cast("Q")
