"""One call of a user's simulator: its randomness going in, and its result coming out."""

import os
import random
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from raysopt.engine.request import Failed, Failure
from raysopt.errors import SimulatorError
from raysopt.model.jit import compiled
from raysopt.model.problem import Problem
from raysopt.model.streams import Cursor, seed_of

#: call(x, address, *state): the simulator at `x`. The address comes as its generator state.
Call = Callable[..., Any]

_OURS = str(Path(__file__).parents[1]) + os.sep


def set_up(problem: Problem) -> tuple[Any, ...]:
    """The simulator's last arguments: what the problem's set-up returns, and its `args`."""
    if problem.setup is None:
        return problem.args
    try:
        return (problem.setup(), *problem.args)
    except Exception as error:
        raise SimulatorError(
            f"The set-up of {problem.name} failed:\n\n{users_traceback(error)}"
        ) from error


def caller(problem: Problem, extras: tuple[Any, ...]) -> Call:
    simulate, cursor = problem.simulate, Cursor()
    memory, spawner, rng = cursor.memory, cursor.spawner, cursor.rng

    def plain(x: Any, address: bytes) -> Any:
        memory[:] = spawner.address = address  # `cursor.move`, which the commonest form inlines
        return simulate(x, rng)

    def with_rng(x: Any, address: bytes, *state: Any) -> Any:
        return simulate(x, cursor.move(address), *state, *extras)

    def with_seed(x: Any, address: bytes, *state: Any) -> Any:
        cursor.move(address)
        return simulate(x, seed_of(cursor.words), *state, *extras)

    def with_globals(x: Any, address: bytes, *state: Any) -> Any:
        cursor.move(address)
        seed = seed_of(cursor.words)
        random.seed(seed)
        np.random.seed(seed)
        seed_numba(seed)
        return simulate(x, *state, *extras)

    if problem.form == "rng":
        return with_rng if extras or problem.state else plain
    return with_seed if problem.form == "seed" else with_globals


@compiled
def seed_numba(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Seeding the global generators for a simulator must not disturb the caller's own draws."""
    python, numpy = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)


def failure_from(error: BaseException) -> Failure:
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if isinstance(error, SystemExit) and str(frame.f_globals.get("__name__")).startswith("ray."):
        raise error  # Ray is ending this worker, which is no fault of the simulator's
    if isinstance(error, Failed):
        return error.failure
    if isinstance(error, SimulatorError):  # it speaks for itself
        return Failure("exception", str(error), error.files, error)
    return Failure("exception", users_traceback(error), exception=error)


def users_traceback(error: BaseException) -> str:
    """The traceback from the user's first frame on."""
    frame = error.__traceback__
    while frame and frame.tb_frame.f_code.co_filename.startswith((_OURS, "<frozen ")):
        frame = frame.tb_next
    return "".join(traceback.format_exception(type(error), error, frame)).rstrip()


def read(result: Any, problem: Problem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A call's values and other outputs, each as long as the problem's block."""
    others: dict[Any, Any] = {}
    if isinstance(result, Mapping):
        others = dict(result)
        if problem.objective not in others:
            raise _wrong(
                f"The simulator returned the outputs {', '.join(map(str, others))}, but not "
                f"{problem.objective!r}. Name one of them as the problem's `objective`."
            )
        result = others.pop(problem.objective)
    values = _numbers(result)
    if values is None or values.size != problem.block:
        wanted = "a number" if problem.block == 1 else f"{problem.block} numbers (its block)"
        raise _wrong(
            f"The simulator returned {repr(result)[:200]}. It should return {wanted}, "
            "or a dict of outputs."
        )
    if np.isnan(values).any():
        raise Failed(Failure("nan", "The simulator returned NaN."))
    if np.isinf(values).any():
        raise Failed(Failure("infinity", "The simulator returned an infinite value."))
    outputs = {}
    for name, output in others.items():
        numbers = _numbers(np.nan if output is None else output)
        if numbers is None or numbers.size % problem.block:
            raise _wrong(
                f"The output {name!r} is {repr(output)[:200]}. Outputs should be numbers or arrays "
                "of numbers, one for each replication: leave the others out."
            )
        columns = numbers.reshape(problem.block, -1).T
        if numbers.ndim <= (problem.block > 1):
            outputs[str(name)] = columns[0]
        else:
            outputs.update({f"{name}[{j}]": column for j, column in enumerate(columns)})
    return values.ravel(), outputs


def read_with_state(result: Any) -> tuple[Any, Any, int]:
    """The observation, the next state and the cost."""
    if not (isinstance(result, tuple) and len(result) in (2, 3)):
        raise _wrong(
            f"The simulator returned {repr(result)[:200]}. As it carries state, it should return "
            "(value, state) or (value, state, cost)."
        )
    cost = result[2] if len(result) == 3 else 1
    if not (isinstance(cost, int | np.integer) and cost >= 1):
        raise _wrong(f"The simulator's cost is {cost!r}. It should be a whole number from 1.")
    return result[0], result[1], int(cost)


def _numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value)
        if array.dtype == object and array.ndim == 0:  # a Decimal or a Fraction
            array = np.asarray(float(value))
    except (TypeError, ValueError, OverflowError):
        return None
    return array.astype(float) if array.dtype.kind in "biuf" else None


def _wrong(message: str) -> Failed:
    return Failed(Failure("type", message))
