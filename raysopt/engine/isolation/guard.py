"""Calls a simulator in a child process, so that a hang or a crash costs one observation only."""

import faulthandler
import math
import os
import pickle
import shutil
import subprocess
import tempfile
import time
import warnings
import weakref
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TextIO

import cloudpickle

from raysopt import system
from raysopt.engine.calling import caller, collected_warnings, failure_from, set_up
from raysopt.engine.isolation.child import Child
from raysopt.engine.isolation.endings import Killed, again_if_killed, leftovers
from raysopt.engine.isolation.reaper import Reaper
from raysopt.engine.isolation.shipping import Parcel
from raysopt.engine.kernels import compiled_loop
from raysopt.engine.request import Failed, Failure
from raysopt.errors import RaysoptError, RaysoptWarning, SimulatorError, warn

_OURS = (str(Path(__file__).parents[1]), "<frozen", '"<string>", line 1 in <module>')
_PROGRAMS = str(Path(__file__).parents[2] / "adapters" / "program")
_LONGEST_TIMER_SECONDS = 1e6  # Windows has none of over 49 days


class Guard:
    """A `Call` that runs in a child process. `timeout` counts from each call's real start."""

    def __init__(self, problem: Parcel, timeout: float | None) -> None:
        self._problem, self._timeout = problem, timeout
        self._child: _GuardedChild | None = None

    def start(self) -> "_GuardedChild":
        if self._child is None:
            self._child = _GuardedChild(self._problem, self._timeout)
        return self._child

    def close(self) -> None:
        """End the child now. Another call would start a new one."""
        if self._child is not None:
            self._child.clean_up()
            self._child = None

    def __call__(self, *arguments: Any) -> Any:
        result = again_if_killed(lambda: self._attempt(cloudpickle.dumps(arguments)))
        if isinstance(result, Failure):
            raise Failed(result)
        return result

    def _attempt(self, arguments: bytes) -> Any:
        child = self.start()
        try:
            child.pipe.send_bytes(arguments)
            if child.answers_within(self._timeout or math.inf):
                result, said = child.pipe.recv()
                for text in said:
                    warn(text)
                return result
            is_late = True
        except (EOFError, OSError):
            is_late = child.is_late()  # writing the stack of a running thread can crash
        self._child = None
        if is_late:
            return child.hang(self._timeout)
        crash = child.crash()
        if child.process.returncode in (system.KILLED, system.TERMINATED):
            raise Killed(Failed(crash))
        return crash


class _GuardedChild(Child):
    """A child with a scratch folder, and a file for its stack if it hangs or crashes."""

    def __init__(self, problem: Parcel, timeout: float | None) -> None:
        self._reaper = Reaper()
        folder = Path(tempfile.mkdtemp(prefix="raysopt-guard-"))
        self._stack, self._scratch = folder / "stack", folder / "scratch"
        self._scratch.mkdir()
        self._began = self._scratch.stat().st_mtime
        variables = os.environ | self._reaper.environment | system.steady_hashing()
        variables |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self._scratch))
        super().__init__(_serve, variables)
        self.clean_up = weakref.finalize(self, _clean_up, self._reaper, self.process, folder)
        try:
            self.pipe.send((problem, timeout, self._stack))
            error = self.receive()
        except (EOFError, OSError):
            error = SimulatorError(f"The simulator's set-up failed. {self.crash().message}")
        if error:
            raise error

    def is_late(self) -> bool:
        """Whether the child's own timer has gone off."""
        return _text(self._stack).startswith("Timeout")

    def crash(self) -> Failure:
        ending = system.ending(self.process.wait())
        return self._failure("crash", f"The simulator's process {ending}.")

    def hang(self, timeout: float | None) -> Failure:
        for _ in range(20):  # until the child's own timer has written where it is
            time.sleep(0.05)
            if self.is_late():
                break
        message = f"The simulator took more than its timeout of {timeout:g} s."
        return self._failure("timeout", message)

    def _failure(self, kind: str, message: str) -> Failure:
        self._reaper.reap()
        if frames := _users_frames(self._stack):
            message = "\n".join(["Traceback (most recent call last):", *frames, message])
        failure = Failure(kind, message, leftovers(self._scratch, self._began))
        self.clean_up()
        return failure


def _text(stack: Path) -> str:
    return stack.read_text("ascii", "replace") if stack.exists() else ""


def _users_frames(stack: Path) -> list[str]:
    """The user's frames in the main thread. faulthandler writes it last, from the inside out."""
    main = _text(stack).rpartition("(most recent call first):")[2]
    frames = [line for line in main.splitlines() if line.startswith("  File")]
    if any(_PROGRAMS in line for line in frames):  # it was only waiting for a program
        return []
    return [line for line in reversed(frames) if not any(ours in line for ours in _OURS)]


def _clean_up(reaper: Reaper, process: subprocess.Popen[bytes], folder: Path) -> None:
    reaper.reap()
    process.kill()
    process.wait()
    shutil.rmtree(folder, ignore_errors=True)


def _serve(pipe: Connection) -> None:
    warnings.simplefilter("always", RaysoptWarning)
    parcel, timeout, file = pipe.recv()
    with open(file, "w", encoding="ascii") as stack, collected_warnings() as said:
        faulthandler.enable(stack, all_threads=False)
        _answer_calls(pipe, parcel, timeout, stack, said)


def _answer_calls(
    pipe: Connection, parcel: Parcel, timeout: float | None, stack: TextIO, said: list[str]
) -> None:
    try:
        problem = parcel.open()
        extras = set_up(problem)
        compiled_loop(problem, extras)  # compiling must not count towards a timeout
    except RaysoptError as error:
        return pipe.send(error)
    call = caller(problem, extras)
    pipe.send(None)
    while True:
        arguments = pickle.loads(pipe.recv_bytes())
        if timeout:
            faulthandler.dump_traceback_later(min(timeout, _LONGEST_TIMER_SECONDS), file=stack)
        try:
            answer = cloudpickle.dumps((call(*arguments), said))
        except (Exception, SystemExit) as error:
            answer = pickle.dumps((failure_from(error), said))
        faulthandler.cancel_dump_traceback_later()
        pipe.send_bytes(answer)
        said.clear()
