"""Performs a job's runs, in this process or on workers."""

import os
import time
from collections.abc import Sequence
from contextlib import chdir, closing
from dataclasses import replace

from raysopt.engine.dispatch.dispatcher import Dispatcher
from raysopt.engine.in_process import News, one_blas_thread, perform
from raysopt.engine.isolation.shipping import pack
from raysopt.engine.options import Listener, Options
from raysopt.engine.run import Series
from raysopt.engine.simulator import Simulator
from raysopt.errors import RaysoptError, warn
from raysopt.system import has_ray


def execute(series: Sequence[Series], options: Options, listener: Listener) -> None:
    """Perform every run, and tell the listener about each."""
    if not any(len(s.runs) for s in series):
        return
    if options.workers == 0 or not _can_use_ray(options):
        return _in_process(series, options, listener)
    problems = {id(s.problem): s.problem for s in series}
    packed = {key: pack(p, f"The problem {p.name}") for key, p in problems.items()}
    parcels = [
        (packed[id(s.problem)], replace(pack(s.procedure, "The solver"), stale=[])) for s in series
    ]

    from raysopt.engine.ray.connection import connect
    from raysopt.engine.ray.workers import RayWorkers

    connect(options.workers, options.address)
    with one_blas_thread():
        Dispatcher(series, RayWorkers(series, parcels, options), options, listener).run()


def _can_use_ray(options: Options) -> bool:
    if has_ray():
        return True
    if options.workers or options.address or options.timeout:
        raise RaysoptError(
            "Workers and timeouts need Ray, which is not installed: it has no build for Intel Macs "
            "or Windows on Arm. Use workers=0 without a timeout, or `raysopt submit`."
        )
    warn("Ray is not installed, so this runs on one core. Say workers=0 if that is meant.")
    return False


def _in_process(series: Sequence[Series], options: Options, listener: Listener) -> None:
    simulators: dict[int, Simulator] = {}
    for i, s in enumerate(series):
        if not len(s.runs) or time.time() > options.deadline or listener.stopping:
            continue
        if id(s.problem) not in simulators:
            with chdir(os.curdir):  # where a set-up goes is no other problem's business
                simulators[id(s.problem)] = Simulator(s.problem, s.skip, retries=options.retries)
        simulator = simulators[id(s.problem)]
        earlier = {run: log for run in s.runs if (log := listener.earlier(i, run))}
        with chdir(simulator.folder), closing(simulator):
            for news in perform(s, simulator, earlier, options.deadline, lambda: listener.stopping):
                _tell(listener, i, news)


def _tell(listener: Listener, series: int, news: News) -> None:
    for finished in news.finished:
        listener.finished(series, finished)
    if news.run is not None:
        listener.progressed(series, news.run, news.usage)
        if news.log:
            listener.observed(series, news.run, news.log)
        if news.partial:
            listener.partial(series, news.run, news.partial)
    listener.tick(1)
