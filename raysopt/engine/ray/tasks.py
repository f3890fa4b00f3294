"""What runs on a Ray worker: a piece of a batch, or some whole runs."""

import os
import time
import warnings
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import ray

from raysopt.engine.calling import collected_warnings
from raysopt.engine.global_state import return_to
from raysopt.engine.in_process import News, perform
from raysopt.engine.isolation.guard import Guard
from raysopt.engine.isolation.shipping import Parcel
from raysopt.engine.ray.private import is_raised
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Series
from raysopt.engine.simulator import PIECE_SECONDS, Simulator
from raysopt.errors import RaysoptWarning

_KEPT = 32


@dataclass(frozen=True)
class Order:
    """Which simulator a task needs, and how it is to be called."""

    token: str
    #: The problem's parcel or, if that is large, a reference to it in Ray's object store.
    parcel: Any
    skip: bool
    timeout: float | None
    retries: int
    deadline: float
    #: The flag that is raised when the user stops the job.
    stop_flag: str
    #: The variables to set, or to unset (None).
    environment: Mapping[str, str | None]
    uses_gpu: bool
    guarded: bool = False
    #: How long the task should last, and so how long it may keep quiet.
    seconds: float = 0.0


class _Key(NamedTuple):
    token: str
    guarded: bool
    gpus: tuple[Any, ...]


_simulators: OrderedDict[_Key, tuple[Simulator, Guard | None]] = OrderedDict()
#: The worker's own values of the variables that the last order changed.
_own_environment: dict[str, str | None] = {}


def observe_piece(order: Order, piece: Request) -> tuple[Outcome, list[str]]:
    """The outcome, and the warnings."""
    with collected_warnings() as texts:
        simulator = _simulator(order)
        left = order.deadline - time.time() if piece.stoppable else float("inf")
        simulator.piece_seconds = max(PIECE_SECONDS, min(2 * order.seconds, left))
        if simulator.loop is None:  # a compiled simulator's piece was sized by the driver
            piece = piece.cut(0, min(piece.size, 16 * simulator.piece_size))
        return simulator.observe(piece), texts


def perform_runs(
    order: Order, procedure: Parcel, runs: list[int], earlier: dict[int, Any]
) -> Iterator[tuple[News, list[str]]]:
    with collected_warnings() as texts:
        opened = procedure.open()
        simulator = _simulator(order)
        simulator.piece_seconds = max(PIECE_SECONDS, 2 * order.seconds)
        series = Series(simulator.problem, opened, runs, 0, order.skip)
        stopping = partial(is_raised, order.stop_flag)
        if stopping():
            return
        for news in perform(series, simulator, earlier, order.deadline, stopping):
            yield news, texts.copy()
            texts.clear()


def _simulator(order: Order) -> Simulator:
    """A worker keeps its simulators, so that a problem is set up once.

    A process keeps the GPU that it first saw, while Ray may give its next task another. So a
    simulator that needs one runs in a child, which is replaced then.
    """
    _set_environment(order.environment)
    gpus = tuple(ray.get_gpu_ids()) if order.uses_gpu else ()
    key = _Key(order.token, order.guarded or order.timeout is not None or order.uses_gpu, gpus)
    if key not in _simulators:
        for other in [other for other in _simulators if gpus and other.gpus not in ((), gpus)]:
            _drop(other)
        _simulators[key] = _new_simulator(order, key.guarded)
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


def _new_simulator(order: Order, guarded: bool) -> tuple[Simulator, Guard | None]:
    warnings.simplefilter("always", RaysoptWarning)  # an earlier job may have heard the same
    parcel = order.parcel if isinstance(order.parcel, Parcel) else ray.get(order.parcel)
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
