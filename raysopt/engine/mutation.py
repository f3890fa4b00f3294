"""Notices a simulator that changes what it is given, so that one call affects the next.

A change alone proves nothing, since a cache, a log or scratch space is harmless. So when the data
have changed, earlier calls are repeated on a copy, and only another result is worth a warning.
"""

import pickle
import random
import sys
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from enum import Enum
from functools import partial
from time import perf_counter
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from raysopt.engine.collector import Collector
from raysopt.engine.global_state import borrowed_generators
from raysopt.engine.modules import is_users
from raysopt.engine.results import read_with_state
from raysopt.errors import warn
from raysopt.model.problem import Problem
from raysopt.model.spaces.variables import Choice

_CONTAINERS = (list, tuple, dict, set, bytearray)
_DATA_LIBRARIES = {"array", "collections", "numpy", "pandas", "random", "scipy", "types"}
#: Looking for changes takes at most about this share of the time, once it takes long.
_SHARE = 0.02
_QUICK_SECONDS = 0.005
#: A call that takes longer is repeated only once that adds little. Meanwhile a change is reported
#: as it is, unless it is where a simulator is expected to work: in itself, or in its set-up.
_COSTLY_SECONDS = 1.0
_CALLS_BEFORE_COSTLY_REPEAT = 40
_MOST_EXAMPLES = 8


class _Example(NamedTuple):
    x: Any
    address: bytes
    state: tuple[Any, ...]
    result: bytes


class MutationCheck:
    """Makes a call, and now and then checks the simulator, its `extras` and its Choices' options.

    `remake(simulate, extras)` gives the same call on copies.
    """

    def __init__(
        self,
        problem: Problem,
        extras: tuple[Any, ...],
        call: Callable[..., Any],
        remake: Callable[[Any, tuple[Any, ...]], Callable[..., Any]],
    ) -> None:
        self._problem, self._extras, self._call, self._remake = problem, extras, call, remake
        self._choices = _changeable_choices(problem)
        options = [option for choice in self._choices.values() for option in choice.options]
        self._given = [*problem.args, *options]
        self._own = [problem.simulate, extras[0] if problem.setup else None]
        self._checksums = _Checksum(self._given).value, _Checksum(self._own).value
        #: The first call with each combination of options.
        self._examples: dict[tuple[int, ...], _Example] = {}
        self._calls = 0
        self._check_at = 0.0

    @staticmethod
    def is_needed(problem: Problem, extras: tuple[Any, ...]) -> bool:
        return _is_changeable((problem.simulate, *extras)) or bool(_changeable_choices(problem))

    def __call__(self, x: Any, address: bytes, *state: Any) -> Any:
        self._calls += 1
        options = tuple([id(x[name]) for name in self._choices]) if self._choices else ()
        is_new = options not in self._examples and len(self._examples) < _MOST_EXAMPLES
        if self._calls < self._check_at and not is_new:
            return self._call(x, address, *state)
        began = perf_counter()
        result = self._call(copy(x), address, *deepcopy(state))
        seconds = perf_counter() - began
        latest = _Example(x, address, state, self._bytes_of(result))
        if is_new:
            self._examples[options] = latest
        if self._check_at < np.inf:
            self._check(latest, seconds)
        return result

    def _check(self, latest: _Example, call_seconds: float) -> None:
        began = perf_counter()
        given, own = _Checksum(self._given), _Checksum(self._own)
        seconds = perf_counter() - began
        gap = seconds / _SHARE / max(call_seconds, 1e-6)
        self._check_at = self._calls + (min(gap, self._calls) if seconds < _QUICK_SECONDS else gap)
        if (given.value, own.value) == self._checksums:
            return
        is_costly = call_seconds > _COSTLY_SECONDS
        if is_costly and given.value != self._checksums[0]:
            return self._warn("and later calls see that. Unless it is a cache or scratch space,")
        if is_costly and self._calls < _CALLS_BEFORE_COSTLY_REPEAT:
            return
        examples = {id(example): example for example in (latest, *self._examples.values())}
        if not all(self._repeats(e, given.shared | own.shared) for e in examples.values()):
            return self._warn("and the same call then gives another result, which is wrong:")
        self._checksums = given.value, own.value
        self._check_at = 4 * self._calls

    def _warn(self, effect: str) -> None:
        self._check_at = np.inf
        warn(
            f"The simulator {self._problem.name} changes its `args`, its own attributes, what its "
            f"`setup` returned or an option of a Choice, {effect} let each call work on a copy "
            "(copy.deepcopy)."
        )

    def _repeats(self, example: _Example, shared: dict[int, Any]) -> bool:
        """Whether a call still gives its result. Being on a copy, it adds nothing to a log."""
        originals = self._problem.simulate, self._extras, example.x, example.state
        try:
            simulate, extras, x, state = deepcopy(originals, shared)
        except Exception:
            return True  # there is no telling
        with borrowed_generators():
            try:
                result = self._remake(simulate, extras)(
                    x, bytes(bytearray(example.address)), *state
                )
            except (Exception, SystemExit):
                return False
        return self._bytes_of(result) == example.result

    def _bytes_of(self, result: Any) -> bytes:
        try:
            observation = read_with_state(result)[0] if self._problem.state else result
            collector = Collector(self._problem, needs_objective=False)
            collector.add(observation)
        except Exception:  # the simulator reports it
            return b""
        outcome = collector.outcome()
        numbers = np.concatenate([outcome.values, *outcome.outputs.values()])
        return numbers.tobytes() + ascii(outcome.digests(0)).encode()


class _Checksum(pickle.Pickler):
    """A checksum of the data in some objects. Nothing is kept of the pickle itself."""

    def __init__(self, things: Sequence[Any]) -> None:
        super().__init__(self, protocol=5, buffer_callback=lambda buffer: self.write(buffer.raw()))
        self.value = 0
        #: What is not data, by id: functions, files, locks, a library's objects.
        self.shared: dict[int, Any] = {}
        for thing in things:
            with suppress(Exception):
                self.dump(thing)

    def write(self, data: Any) -> None:
        self.value = zlib.crc32(data, self.value)

    def reducer_override(self, obj: Any) -> Any:
        if obj is int or _is_data(obj):
            return NotImplemented
        self.shared[id(obj)] = obj
        return int, ()


def _is_data(thing: Any) -> bool:
    """Whether it can be read and copied without harm."""
    kind = type(thing)
    if kind in (*_CONTAINERS, partial, MethodType, random.Random):
        return thing is not random._inst
    if isinstance(thing, type | Enum | np.memmap | np.ufunc) or thing is np.random.mtrand._rand:
        return False
    if kind.__module__.partition(".")[0] in _DATA_LIBRARIES:
        return not callable(thing)
    module = sys.modules.get(kind.__module__)  # a worker has a user's class without its module
    return (module is None or is_users(module)) and not hasattr(kind, "__del__")


def _is_changeable(thing: Any) -> bool:
    if isinstance(thing, tuple):
        return any(map(_is_changeable, thing))
    if isinstance(thing, partial):
        return _is_changeable((thing.func, *thing.args, *thing.keywords.values()))
    if isinstance(thing, MethodType):
        return _is_changeable(thing.__self__)
    return _is_data(thing) and not isinstance(thing, np.generic)


def _changeable_choices(problem: Problem) -> dict[str, Choice]:
    return {
        name: variable
        for name, variable in getattr(problem.space, "variables", {}).items()
        if isinstance(variable, Choice) and any(map(_is_changeable, variable.options))
    }
