"""Performs whole runs in one process: the driver's, or a worker's."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import pyarrow as pa
from threadpoolctl import ThreadpoolController

from raysopt.engine.interrupts import raise_if_interrupted
from raysopt.engine.run import Run, Series, Usage
from raysopt.engine.simulator import Simulator


@dataclass
class Finished:
    run: int
    result: Any
    usage: Usage
    diverged: bool
    crashed: bool

    @classmethod
    def of(cls, run: Run) -> "Finished":
        diverged = run.replay is not None and run.replay.has_unused and not run.stopped
        return cls(run.index, run.result, run.usage, diverged, run.crashed)


@dataclass
class News:
    """What has happened since the last news."""

    finished: list[Finished] = field(default_factory=list)
    #: The run in progress, what it has used so far, and its new costly observations.
    run: int | None = None
    usage: Usage = field(default_factory=Usage)
    log: pa.Table | None = None
    partial: list[Any] = field(default_factory=list)


def perform(
    series: Series,
    simulator: Simulator,
    earlier: Mapping[int, pa.Table],
    deadline: float,
    stopping: Callable[[], bool],
) -> Iterator[News]:
    """Do the series' runs one after another, with news about once a second.

    After each, `stopping` is asked whether to end now, as at the deadline.
    """
    finished: list[Finished] = []
    run: Run | None = None
    due = time.time() + simulator.piece_seconds

    def news() -> News:
        nonlocal finished, due
        told, finished, due = finished, [], time.time() + simulator.piece_seconds
        if run is None:
            return News(told)
        log = run.take_log()
        return News(told, run.index, replace(run.usage), log, run.take_partial())

    with one_blas_thread():
        try:
            for index in series.runs:
                if time.time() > deadline:
                    break
                run = Run(series, index, earlier.get(index), simulator)
                while run.request is not None:
                    if (now := time.time()) > due or run.partial:
                        yield news()
                        deadline = -math.inf if stopping() else deadline
                    if now > deadline and not run.stopped and run.request.stoppable:
                        run.stop()
                        continue
                    number, piece = run.take(simulator.piece_size)
                    run.receive(number, piece, simulator.observe(piece))
                if run.log or run.arrivals or run.partial:  # for a run that failed or stopped
                    yield news()
                raise_if_interrupted()  # or a solver's crash, which it caused, would be stored
                finished.append(Finished.of(run))
                run = None
                if time.time() > due:
                    yield news()
                    deadline = -math.inf if stopping() else deadline
        except KeyboardInterrupt:
            if run is not None:
                run.close()
            yield news()
            raise
        finally:
            if run is not None:
                run.close()
    yield news()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, since other numbers of threads give other bits."""
    import scipy.linalg  # noqa: F401  its BLAS must be loaded to be limited

    return _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Find the BLAS libraries. That is slow, and only an import brings a new one."""
    return ThreadpoolController()
