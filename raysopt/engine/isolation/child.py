"""Starts a Python process that runs one function of ours, and talks to it through a pipe."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pkgutil import resolve_name
from typing import Any

from raysopt import system

# The path is no variable, since programs that a simulator starts would inherit that.
_START = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import main; main()"


class Child:
    """Runs `serve(pipe)` in a new process with these variables. `keywords` are Popen's."""

    def __init__(
        self, serve: Callable[[Connection], None], variables: Mapping[str, str], **keywords: Any
    ) -> None:
        self.pipe, other_end = Pipe()
        arguments = [f"{serve.__module__}:{serve.__name__}", str(other_end.fileno())]
        with other_end:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START, *arguments, *map(os.path.abspath, sys.path)],
                env=variables,
                stdin=subprocess.DEVNULL,
                **system.passing(other_end),
                **keywords,
            )

    def answers_within(self, seconds: float) -> bool:
        """Wait for a message. Raises EOFError if it dies, even while its own child has the pipe."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if self.pipe.poll(min(left, 1.0)):
                return True
            if self.process.poll() is not None:
                raise EOFError
        return False

    def receive(self) -> Any:
        self.answers_within(math.inf)
        return self.pipe.recv()

    def close(self, seconds: float = 0.0) -> None:
        """End the process. It has this long to notice the closed pipe, and leave by itself."""
        self.pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        self.process.kill()
        self.process.wait()


def main() -> None:
    serve, pipe = resolve_name(sys.argv[1]), system.inherited_pipe(int(sys.argv[2]))
    del sys.argv[1:]
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):  # its parent has gone
        serve(pipe)
