"""The errors that a user can mend."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class RaysoptError(Exception):
    """Something that the user can mend. The message names the place, the cause and the remedy."""

    #: The keys that lead to the culprit in a job, so that a job file's line can be named.
    path: tuple[str | int, ...] = ()


class SimulatorError(RaysoptError):
    """The simulator failed. The message has its traceback and a line that repeats the call.

    A simulator may raise it too: `files`, by name, then come back to the results folder.

    Example::

        raise ro.SimulatorError("The mesh did not converge.", files={"mesh.log": log})
    """

    def __init__(self, message: str, files: dict[str, bytes] | None = None) -> None:
        super().__init__(message)
        self.files = files or {}


class RaysoptWarning(UserWarning):
    """Something that the user should know, but that does not stop the work."""


def warn(message: str) -> None:
    """Python shows it at the user's line, the nearest one outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("raysopt."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RaysoptWarning, stacklevel=level)


@contextmanager
def within(*keys: str | int) -> Iterator[None]:
    """Mark errors raised inside as belonging under `keys` of the job."""
    try:
        yield
    except RaysoptError as error:
        error.path = (*keys, *error.path)
        raise


def unknown(what: str, name: object, known: Iterable[str]) -> RaysoptError:
    """The error for a name that is not among `known`, with the nearest one."""
    names = sorted(known)
    spellings = {known.lower(): known for known in names}
    close = difflib.get_close_matches(str(name).lower(), spellings, n=1)
    hint = f" Did you mean {spellings[close[0]]!r}?" if close else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return RaysoptError(f"Unknown {what} {name!r}.{hint} {choices}")
