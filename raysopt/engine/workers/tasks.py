"""What runs on a worker: a piece of a batch, or some whole runs."""

import os
import time
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from raysopt.engine.calling import collected_warnings
from raysopt.engine.global_state import return_to
from raysopt.engine.in_process import News, perform
from raysopt.engine.isolation.guard import Guard
from raysopt.engine.isolation.shipping import Parcel
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Series
from raysopt.engine.simulator import PIECE_SECONDS, Simulator
from raysopt.errors import RaysoptWarning

_KEPT = 32


@dataclass(frozen=True)
class Order:
    """Which simulator a task needs, and how it is to be called."""

    #: That of the problem's parcel.
    token: str
    skip: bool
    timeout: float | None
    retries: int
    deadline: float
    guarded: bool
    #: How long the task should last, and so how long it may keep quiet.
    seconds: float
    #: The variables to set, or to unset (None).
    environment: Mapping[str, str | None] = field(default_factory=dict)


class Driver(NamedTuple):
    """What a task can ask of the driver, or of Ray."""

    #: The problem's parcel, given its token.
    parcel: Callable[[str], Parcel]
    #: Whether the user has stopped the job.
    is_stopping: Callable[[], bool]
    #: The GPUs that the task was given.
    gpus: Callable[[], Any] = tuple


class _Key(NamedTuple):
    token: str
    guarded: bool
    gpus: tuple[Any, ...]


_simulators: OrderedDict[_Key, tuple[Simulator, Guard | None]] = OrderedDict()
#: The worker's own values of the variables that the last order changed.
_own_environment: dict[str, str | None] = {}


def observe_piece(driver: Driver, order: Order, piece: Request) -> tuple[Outcome, list[str]]:
    """Make some observations. Returns their outcome, and the warnings."""
    with collected_warnings() as texts:
        simulator = _simulator(driver, order)
        left = order.deadline - time.time() if piece.stoppable else float("inf")
        simulator.piece_seconds = max(PIECE_SECONDS, min(2 * order.seconds, left))
        if simulator.loop is None:  # a compiled simulator's piece was sized by the driver
            piece = piece.cut(0, min(piece.size, 16 * simulator.piece_size))
        return simulator.observe(piece), texts


def perform_runs(
    driver: Driver, order: Order, procedure: Parcel, runs: list[int], earlier: dict[int, Any]
) -> Iterator[tuple[News, list[str]]]:
    with collected_warnings() as texts:
        opened = procedure.open()
        simulator = _simulator(driver, order)
        simulator.piece_seconds = max(PIECE_SECONDS, 2 * order.seconds)
        series = Series(simulator.problem, opened, runs, 0, order.skip)
        if driver.is_stopping():
            return
        for news in perform(series, simulator, earlier, order.deadline, driver.is_stopping):
            yield news, texts.copy()
            texts.clear()


def _simulator(driver: Driver, order: Order) -> Simulator:
    """The order's simulator. A worker keeps them, so that a problem is set up once.

    A process keeps the GPU that it first saw, while Ray may give its next task another. So a
    simulator that needs one runs in a child, which is replaced then.
    """
    _set_environment(order.environment)
    gpus = tuple(driver.gpus())
    key = _Key(order.token, order.guarded or order.timeout is not None or bool(gpus), gpus)
    if key not in _simulators:
        for other in [other for other in _simulators if gpus and other.gpus not in ((), gpus)]:
            _drop(other)
        _simulators[key] = _new_simulator(driver.parcel(order.token), order, key.guarded)
        if len(_simulators) > _KEPT:
            _drop(next(iter(_simulators)))
    _simulators.move_to_end(key)
    simulator, _ = _simulators[key]
    return_to(simulator.folder)
    return simulator


def _drop(key: _Key) -> None:
    _, guard = _simulators.pop(key)
    if guard:
        guard.close()


def _new_simulator(parcel: Parcel, order: Order, guarded: bool) -> tuple[Simulator, Guard | None]:
    warnings.simplefilter("always", RaysoptWarning)  # an earlier job may have heard the same
    problem = parcel.open()
    guard = Guard(parcel, order.timeout) if guarded else None
    if guard:
        guard.start()
    return Simulator(problem, order.skip, guard, order.retries), guard


def _set_environment(changes: Mapping[str, str | None]) -> None:
    for name in changes.keys() - _own_environment.keys():
        _own_environment[name] = os.environ.get(name)
    for name, value in {**_own_environment, **changes}.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
