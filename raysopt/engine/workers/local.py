"""The dispatcher's workers as child processes, which are ready long before Ray would be."""

import atexit
import os
import pickle
import sys
import threading
import time
import traceback
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import pyarrow as pa

from raysopt import system
from raysopt.engine.dispatch.protocol import Lost, Reply, Task
from raysopt.engine.isolation.child import Child
from raysopt.engine.isolation.reaper import Reaper
from raysopt.engine.workers import tasks
from raysopt.engine.workers.orders import Orders, environment_changes
from raysopt.errors import RaysoptError

#: How long an idle child has to run its exit handlers.
_EXIT_SECONDS = 2.0


class _Pool:
    """Children that outlive a job, so that the next one starts at once."""

    def __init__(self) -> None:
        self.environment = dict(os.environ)
        self.idle: list[Child] = []
        self._reaper = Reaper()
        as_on_ray = {"OMP_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
        self._variables = as_on_ray | self.environment | system.steady_hashing()
        self._variables |= self._reaper.environment
        self._stdout = 2 if sys.stdout is sys.stderr else None

    def take(self) -> Child:
        """An idle child that is still alive, or a new one."""
        with suppress(IndexError):
            while (child := self.idle.pop()).process.poll() is not None:
                child.close()
            return child
        return Child(_serve, self._variables, stdout=self._stdout, cwd=os.sep, **system.detached())

    def close(self) -> None:
        """End every child, and all that they have started."""
        for child in self.idle:
            child.pipe.close()
        deadline = time.monotonic() + _EXIT_SECONDS
        while self.idle:
            self.idle.pop().close(max(deadline - time.monotonic(), 0))
        self._reaper.reap()


#: The pools that no job is using, by process: a forked one must leave its parent's alone.
_spare: dict[int, list[_Pool]] = defaultdict(list)


@atexit.register
def close_spare_workers() -> None:
    for pool in _spare.pop(os.getpid(), []):
        pool.close()


class LocalWorkers:
    """Each child has a thread, which feeds it from one queue while the driver thinks."""

    embedded = True
    clock = staticmethod(time.time)

    def __init__(self, orders: Orders, cpus: int) -> None:
        try:
            self._pool = _spare[os.getpid()].pop()
        except IndexError:
            self._pool = _Pool()
        self._orders, self._cpus = orders, cpus
        self._environment = environment_changes(self._pool.environment)
        #: None tells a thread to end.
        self._queue: SimpleQueue[tuple[Task, bytes] | None] = SimpleQueue()
        self._replies: SimpleQueue[tuple[Task, Any]] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._stopping = self._cancelled = self._retiring = False
        #: How many tasks have been sent, and have not ended.
        self.flying = 0

    def nodes(self) -> list[dict[str, float]]:
        return [{"CPU": self._cpus}]

    def send(self, task: Task, earlier: Mapping[int, pa.Table]) -> None:
        order = replace(self._orders.of(task), environment=self._environment)
        procedure = self._orders.procedures[task.s]
        work = [task.piece.request] if task.piece else [procedure, task.runs, earlier]
        message = cloudpickle.dumps((order, work))
        self.flying += 1
        self._queue.put((task, message))
        if len(self._threads) < min(self._cpus, self.flying):
            thread = threading.Thread(target=self._feed, daemon=True)
            thread.start()
            self._threads.append(thread)

    def replies(self, timeout: float) -> Iterator[tuple[Task, Reply]]:
        try:
            came = [self._replies.get(timeout=timeout)]
        except Empty:
            return
        came += [self._replies.get() for _ in range(self._replies.qsize())]
        for task, reply in came:
            if isinstance(reply, Exception):
                raise reply
            if isinstance(reply, bytes):
                reply = self._orders.with_warnings(*pickle.loads(reply))
            if task.ends_with(reply):
                self.flying -= 1
            yield task, reply

    def stop(self) -> None:
        self._stopping = True

    def retire(self) -> None:
        """Let each child end once the queue is empty."""
        self._retiring = True
        for _ in self._threads:
            self._queue.put(None)

    def cancel(self) -> None:
        self._cancelled = True
        if self.flying or self._retiring:
            self.retire()
            return self._pool.close()
        for _ in self._threads:
            self._queue.put(None)
        for thread in self._threads:
            thread.join()
        _spare[os.getpid()].append(self._pool)

    def _feed(self) -> None:
        child = None
        while (item := self._queue.get()) and not self._cancelled:
            task, message = item
            try:
                child = child or self._pool.take()
                self._perform(child, task, message)
            except Exception as error:
                self._replies.put((task, _loss(child, error)))
                child = None
        if child and self._retiring:
            child.close(_EXIT_SECONDS)
        elif child:
            self._pool.idle.append(child)

    def _perform(self, child: Child, task: Task, message: bytes) -> None:
        """Send a task, answer the child's questions, and pass its replies on."""
        child.pipe.send_bytes(message)
        while True:
            kind, content = child.receive()
            if kind == "parcel":
                child.pipe.send(self._orders.problems[content])
            elif kind == "stopping":
                child.pipe.send(self._stopping)
            else:
                self._replies.put((task, content))
                if kind == "last":
                    return


def _loss(child: Child | None, error: Exception) -> Lost | Exception:
    if child is None:
        return RaysoptError(f"A worker could not be started: {error}. Use fewer workers, or 0.")
    child.close(_EXIT_SECONDS)
    if not isinstance(error, EOFError | OSError):
        return error
    system.end_group(child.process.pid)  # the programs that it was running
    return Lost(f"Its process {system.ending(child.process.returncode)}.", with_node=False)


def _serve(pipe: Connection) -> None:
    """The child's loop."""

    def ask(kind: str, content: Any = None) -> Any:
        pipe.send((kind, content))
        return pipe.recv()

    driver = tasks.Driver(parcel=partial(ask, "parcel"), is_stopping=partial(ask, "stopping"))
    while True:
        message = pipe.recv_bytes()
        try:
            last = _reply(pipe, driver, *pickle.loads(message))
        except RaysoptError as error:
            last = error
        except Exception:
            last = RuntimeError(f"A worker failed:\n\n{traceback.format_exc()}")
        pipe.send(("last", last))


def _reply(pipe: Connection, driver: tasks.Driver, order: tasks.Order, work: Sequence[Any]) -> Any:
    if len(work) == 1:
        return cloudpickle.dumps(tasks.observe_piece(driver, order, *work))
    for news in tasks.perform_runs(driver, order, *work):
        pipe.send(("news", cloudpickle.dumps(news)))
    return None
