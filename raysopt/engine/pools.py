"""Lets a simulator use `multiprocessing` on a worker as it would in the user's own process."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, reduce
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle

#: A number for each function and class that came by value. A forked child has the same.
_numbers: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
#: In a spawned child, the copies that it was sent.
_received: list[Any] = []
_forking = threading.local()


def share_with_children(objects: Iterable[Any]) -> None:
    """Let `multiprocessing` send those functions and classes that it could not find by name."""
    for thing in objects:
        if isinstance(thing, FunctionType | type) and not _has_name(thing):
            _numbers[thing] = id(thing)
    ForkingPickler.reducer_override = _reduce  # type: ignore[method-assign]


def _has_name(thing: Any) -> bool:
    try:
        found = reduce(getattr, thing.__qualname__.split("."), sys.modules[thing.__module__])
    except (AttributeError, KeyError):
        return False
    return found is thing


def _reduce(pickler: Any, thing: Any) -> Any:
    if isinstance(thing, FunctionType | type) and thing in _numbers:
        return _find, (_numbers[thing],)
    if isinstance(thing, BaseProcess):  # it is being spawned, and must first get what is shared
        return _blank_process, (_numbers, type(thing)), vars(thing)
    if thing is _numbers:
        return _receive, (_copies(),)
    return NotImplemented


def _find(number: int) -> Any:
    return next(thing for thing, own in _numbers.items() if own == number)


def _blank_process(_: None, kind: type) -> Any:
    return object.__new__(kind)


def _copies() -> bytes:
    """Pickle what is shared all at once, so that functions keep their globals in common."""
    numbers = {}
    for thing, number in list(_numbers.items()):
        with suppress(Exception):  # by now one of its globals may be a pool or a connection
            cloudpickle.dumps(thing)
            numbers[thing] = number
    return cloudpickle.dumps(numbers)


def _receive(copies: bytes) -> None:
    numbers = pickle.loads(copies)
    _received.extend(numbers)
    _numbers.update(numbers)
    share_with_children([])


@cache
def let_children_be_terminated() -> None:
    """Give forked children the default action for SIGTERM, in place of our handler or Ray's.

    A child would lose the signal to that handler, and `with Pool():` would wait for ever.
    """
    if sys.platform != "win32":
        os.register_at_fork(
            before=_hold_termination,
            after_in_parent=_allow_termination,
            after_in_child=_reset_termination,
        )


def _hold_termination() -> None:
    """Block the signal, since `terminate` may come before the child has dropped the handler."""
    _forking.blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])


def _allow_termination() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.blocked)


def _reset_termination() -> None:
    handler = signal.getsignal(signal.SIGTERM)
    if str(getattr(handler, "__module__", "")).partition(".")[0] in ("ray", "raysopt"):
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _allow_termination()
