"""Makes sure that Ctrl-C ends a job, also when the KeyboardInterrupt is swallowed.

Python drops one that is raised in a finalizer or a callback, as during any import, and so does a
simulator's bare `except`. So the signal is also noted, and the engine asks between pieces of work.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from raysopt.system import interrupt

_noted = False
_watching = False


def raise_if_interrupted() -> None:
    if _noted and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt


@contextmanager
def interrupts_noted() -> Iterator[None]:
    """Note Ctrl-C for `raise_if_interrupted`. A handler of the user's own is left in place."""
    global _noted, _watching
    if _watching or threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = sys.unraisablehook

    def unraisable(event: Any) -> None:
        global _noted
        if event.exc_type is KeyboardInterrupt:
            _noted = True
        else:
            usual(event)

    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) in (signal.default_int_handler, interrupt):
                stack.callback(signal.signal, number, signal.signal(number, _note))
        sys.unraisablehook, _watching = unraisable, True
        try:
            yield
            raise_if_interrupted()
        finally:
            sys.unraisablehook, _watching, _noted = usual, False, False


def _note(*_: Any) -> None:
    global _noted
    _noted = True
    raise KeyboardInterrupt
