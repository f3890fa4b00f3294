"""One call of a user's simulator: its set-up, its randomness and its failure."""

import os
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from copy import copy, deepcopy
from functools import partial
from pathlib import Path
from typing import Any

from raysopt.engine.draws import x_at
from raysopt.engine.global_state import (
    borrowed_generators,
    current_folder,
    position_reader,
    return_to,
    seed_globals,
)
from raysopt.engine.mutation import MutationCheck
from raysopt.engine.pools import let_children_be_terminated
from raysopt.engine.request import Failed, Failure, WithFiles
from raysopt.engine.results import read, read_with_state
from raysopt.errors import RaysoptError, RaysoptWarning, SimulatorError
from raysopt.model.problem import Problem
from raysopt.model.streams import Cursor, seed_at, state_of, stream_key

#: call(x, address, *state): the simulator at `x`. The address comes as its generator state.
Call = Callable[..., Any]

FIRST_WAIT_SECONDS = 1.0
_LONGEST_WAIT_SECONDS = 60.0
_OURS = str(Path(__file__).parents[1]) + os.sep


class LastingError(SimulatorError):
    """A failure that another try would not mend, so that `retries` leaves it alone."""


def set_up(problem: Problem) -> tuple[Any, ...]:
    """The simulator's last arguments: what the problem's set-up returns, and its `args`."""
    let_children_be_terminated()
    if problem.setup is None:
        return problem.args
    with borrowed_generators():
        # What it draws is part of the model, so it is the same on every worker and for every seed.
        seed_globals(seed_at(stream_key(0, "", 0, "setup").tobytes()))
        try:
            return (problem.setup(), *problem.args)
        except Exception as error:
            raise SimulatorError(
                f"The set-up of {problem.name} failed:\n\n{users_traceback(error)}"
            ) from error


def call_once(problem: Problem, x: Any, key: Any, stream: int, replication: int) -> Any:
    """The simulator at one address, in this process. What it returns or raises is untouched."""
    if problem.state is not None:
        raise RaysoptError("An observation with state depends on its whole run: use workers=0.")
    address = state_of(key, stream, replication // problem.block)
    point = x_at(problem, x, key, stream, replication)
    with borrowed_generators(), chdir(os.curdir):
        result = caller(problem, set_up(problem))(point, address)
    return result.result if isinstance(result, WithFiles) else result


def caller(problem: Problem, extras: tuple[Any, ...]) -> Call:
    """Make a call that is right whatever the simulator does to its process."""
    return SeededCall(problem, quick_caller(problem, extras))


def quick_caller(problem: Problem, extras: tuple[Any, ...]) -> Call:
    """Make a call for a simulator that leaves the global generators and the folder alone."""
    call = _bare_caller(problem, problem.simulate, extras)
    if MutationCheck.is_needed(problem, extras):
        return MutationCheck(problem, extras, call, partial(_unchecked_caller, problem))
    return call


class SeededCall:
    """Calls the simulator with the global generators seeded, and restores the current folder."""

    def __init__(self, problem: Problem, call: Call) -> None:
        reader = position_reader()
        self._call, self.positions = call, reader or tuple
        # Beside `seed` they get another one, or they would repeat what is drawn from that.
        self._word = 0 if problem.form == "global" else 1
        #: Whether any call so far has needed this. If that cannot be told, all do.
        self.needed = problem.form == "global" or reader is None

    def __call__(self, x: Any, address: bytes, *state: Any) -> Any:
        seed_globals(seed_at(address, self._word))
        before, folder = self.positions(), current_folder()
        try:
            return self._call(x, address, *state)
        finally:
            self.needed |= return_to(folder) or self.positions()[1:] != before[1:]


def _unchecked_caller(problem: Problem, simulate: Any, extras: tuple[Any, ...]) -> Call:
    return SeededCall(problem, _bare_caller(problem, simulate, extras))


def _bare_caller(problem: Problem, simulate: Any, extras: tuple[Any, ...]) -> Call:
    cursor = Cursor()
    memory, spawner, rng = cursor.memory, cursor.spawner, cursor.rng

    def plain(x: Any, address: bytes) -> Any:
        memory[:] = spawner.address = address  # `cursor.move`, which the commonest form inlines
        return simulate(x, rng)

    def with_rng(x: Any, address: bytes, *state: Any) -> Any:
        return simulate(x, cursor.move(address), *state, *extras)

    def with_seed(x: Any, address: bytes, *state: Any) -> Any:
        return simulate(x, seed_at(address), *state, *extras)

    def with_globals(x: Any, address: bytes, *state: Any) -> Any:
        return simulate(x, *state, *extras)

    if problem.form == "rng":
        return with_rng if extras or problem.state else plain
    return with_seed if problem.form == "seed" else with_globals


def with_retries(problem: Problem, call: Call, retries: int) -> Call:
    """Repeat a failed call after a growing wait, from the same point, numbers and state."""

    def patient(x: Any, address: bytes, *state: Any) -> Any:
        for attempt in range(retries):
            try:
                # `rng.spawn` starts afresh only for an address that is a new object.
                result = call(copy(x), bytes(bytearray(address)), *deepcopy(state))
                read(read_with_state(result)[0] if state else result, problem, False)
                return result
            except (Exception, SystemExit) as error:
                failure = failure_from(error)
                if failure.lasting or failure.kind == "type":
                    raise
            time.sleep(min(FIRST_WAIT_SECONDS * 2**attempt, _LONGEST_WAIT_SECONDS))
        return call(x, address, *state)

    return patient if retries else call


def failure_from(error: BaseException) -> Failure:
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if isinstance(error, SystemExit) and str(frame.f_globals.get("__name__")).startswith("ray."):
        raise error  # Ray is ending this worker, which is no fault of the simulator's
    if isinstance(error, Failed):
        return error.failure
    if isinstance(error, SimulatorError):  # it speaks for itself
        lasting = isinstance(error, LastingError)
        return Failure("exception", str(error), error.files, error, lasting)
    return Failure("exception", users_traceback(error), exception=error)


def users_traceback(error: BaseException) -> str:
    """The traceback from the user's first frame on."""
    frame = error.__traceback__
    while frame and frame.tb_frame.f_code.co_filename.startswith((_OURS, "<frozen ")):
        frame = frame.tb_next
    text = "".join(traceback.format_exception(type(error), error, frame)).rstrip()
    return text.encode(errors="backslashreplace").decode()  # a file's name may not be UTF-8


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The texts of raysopt's warnings, for a process whose output the user does not see."""
    texts: list[str] = []
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, RaysoptWarning):
            usual(message, category, *where)
        elif str(message) not in texts:
            texts.append(str(message))

    # Not `catch_warnings`, after which every library's warnings would be shown anew.
    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield texts
    finally:
        warnings.showwarning = usual
