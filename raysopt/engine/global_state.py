"""What a simulator shares with the rest of its process: the global generators and the folder."""

import ctypes
import os
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba import _helperlib

#: The turns so far, and a part of the state of each global generator.
Marks = tuple[int, ...]

#: numba's own generators have no public interface outside compiled code.
_numba: Any = _helperlib
_lock = threading.RLock()
#: Rises whenever a turn begins or ends, so it is odd during one.
_turns = [0]
_MERSENNE_WORDS = 624


def seed_globals(seed: int) -> None:
    """Seed `random`, `numpy.random`, and numba's own versions of the two."""
    random.seed(seed)
    np.random.seed(seed)
    for state in _numba_states():
        _numba.rnd_seed(state, seed)


@contextmanager
def turn() -> Iterator[None]:
    """Have the global generators alone: another thread's simulator waits."""
    with _lock:
        step = 1 - _turns[0] % 2  # a turn within a turn is not counted
        _turns[0] += step
        try:
            yield
        finally:
            _turns[0] += step


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Seeding the global generators for a simulator must not disturb the caller's own draws."""
    with turn():
        python, numpy = random.getstate(), np.random.get_state(legacy=False)
        numba = {state: _numba.rnd_get_state(state) for state in _numba_states()}
    try:
        yield
    finally:
        with turn():
            random.setstate(python)
            np.random.set_state(numpy)
            for state, words in numba.items():
                _numba.rnd_set_state(state, words)


def mark_reader() -> Callable[[], Marks]:
    """A function whose value changes with any draw from this thread's global generators.

    Each is a Mersenne Twister, and its position and the word beside that are read from memory.
    That takes 0.1 microseconds, where asking for their states takes 100.
    """
    turns, bits = _turns, np.random.get_bit_generator()  # type: ignore[attr-defined]
    place = 4 * (_MERSENNE_WORDS - 1) if isinstance(bits, np.random.MT19937) else 0
    numpy = _eight_bytes(bits.ctypes.state_address + place, bits)
    generator = random._inst
    python = _eight_bytes(id(generator) + object.__basicsize__, generator)
    numba_python, numba_numpy = map(_eight_bytes, _numba_states())
    return lambda: (turns[0], python[0], numpy[0], numba_python[0], numba_numpy[0])


def drew_between(before: Marks, after: Marks) -> bool:
    """Whether two marks show a draw that another thread's turn does not explain."""
    return before != after and before[0] == after[0] and before[0] % 2 == 0


def current_folder() -> str:
    """Empty if the folder has been deleted."""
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
    """Their addresses, which differ from thread to thread."""
    return _numba.rnd_get_py_state_ptr(), _numba.rnd_get_np_state_ptr()


def _eight_bytes(address: int, owner: Any = None) -> memoryview:
    memory = (ctypes.c_char * 8).from_address(address)
    memory.owner = owner  # type: ignore[attr-defined]  # it must outlive the view
    return memoryview(memory).cast("B").cast("Q")
