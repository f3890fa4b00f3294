"""Performs a job's runs, in this process or on workers."""

import os
import re
import sys
import time
from collections.abc import Sequence
from contextlib import chdir, closing
from dataclasses import replace
from itertools import product

from raysopt.engine.dispatch.dispatcher import Dispatcher
from raysopt.engine.dispatch.placement import tries_each_first
from raysopt.engine.dispatch.protocol import Workers
from raysopt.engine.handover import Handover
from raysopt.engine.in_process import News, one_blas_thread, perform
from raysopt.engine.options import Listener, Options
from raysopt.engine.run import Series
from raysopt.engine.simulator import Simulator
from raysopt.engine.workers.local import LocalWorkers
from raysopt.engine.workers.orders import Orders
from raysopt.errors import RaysoptError, warn
from raysopt.model.jit import is_jitted
from raysopt.system import cpu_count, has_ray

#: The name `ray` in a pickle or in its code, or that of a module inside Ray.
_NAMES_RAY = re.compile(rb"ray(?:(?<=[\x8c\xdaZ]\x03ray)|(?<=\x8c.ray)\.[a-z_]{3})", re.DOTALL)


def execute(series: Sequence[Series], options: Options, listener: Listener) -> None:
    """Perform every run, and tell the listener about each."""
    if not any(len(s.runs) for s in series):
        return
    workers = None if options.workers == 0 else _workers(Orders(series, options), options)
    if workers is None:
        return _in_process(series, options, listener)
    try:
        with one_blas_thread():
            Dispatcher(series, workers, options, listener).run()
    except KeyboardInterrupt as interrupt:  # where it was waiting is of no interest
        raise interrupt.with_traceback(None) from None


def _workers(orders: Orders, options: Options) -> Workers | None:
    """Choose Ray if it is there or needed. Otherwise the work starts at once, without it."""
    count, address = options.workers, options.address
    if _is_connected():
        from raysopt.engine.ray.connection import suits

        if suits(count, address):
            return _on_ray(orders, count, address)
    if count is None:
        address = address or _address_from_environment()
    needs_ray = _needs_ray(orders)
    if needs_ray and not (has_ray() or address or count or options.timeout):
        warn("`resources` need Ray, which is not installed, so this runs on one core.")
        return None
    if address or needs_ray:
        return _on_ray(orders, count, address)
    # Ray's workers would have to repeat a set-up, or compile again.
    prepared = any(s.problem.setup or is_jitted(s.problem.simulate) for s in orders.series)
    if prepared or _is_connected() or not has_ray():
        return LocalWorkers(orders, count or cpu_count())
    return Handover(orders, count or cpu_count())


def _is_connected() -> bool:
    """Whether this process has a Ray, found without importing it."""
    ray = sys.modules.get("ray")
    return ray is not None and ray.is_initialized()


def _address_from_environment() -> str | None:
    address = os.environ.get("RAY_ADDRESS", "")
    is_for_submit = address.startswith(("http://", "https://", "slurm://"))
    return None if is_for_submit else address or None


def _needs_ray(orders: Orders) -> bool:
    """Whether a simulator asks for resources, or its code names Ray and so may call it."""
    if any(needs != {"CPU": 1} for needs in orders.needs):
        return True
    return has_ray() and any(_NAMES_RAY.search(p.data) for p in orders.problems.values())


def _on_ray(orders: Orders, workers: int | None, address: str | None) -> Workers:
    if not has_ray():
        raise RaysoptError(
            "A cluster's address and `resources` need Ray, which is not installed: it has no build "
            "for Intel Macs. Leave them out, or use `raysopt submit`."
        )
    from raysopt.engine.ray.connection import connect
    from raysopt.engine.ray.workers import RayWorkers

    connect(workers, address)
    return RayWorkers(orders)


def _in_process(series: Sequence[Series], options: Options, listener: Listener) -> None:
    simulators: dict[int, Simulator] = {}
    stages = [slice(1), slice(1, None)] if tries_each_first(series) else [slice(None)]
    for stage, (i, all_runs) in product(stages, enumerate(series)):
        s = replace(all_runs, runs=all_runs.runs[stage])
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
