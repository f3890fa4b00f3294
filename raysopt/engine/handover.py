"""Begins a job on local workers, and moves it to Ray if it lasts. No result depends on when."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress

import pyarrow as pa

from raysopt.engine.dispatch.protocol import Reply, Task, Workers
from raysopt.engine.ray.node import EmbeddedNode
from raysopt.engine.workers.local import LocalWorkers
from raysopt.engine.workers.orders import Orders
from raysopt.errors import RaysoptError

#: Starting Ray takes several seconds of CPU, which a job should hardly notice by then.
RAY_AFTER_SECONDS = 45.0
#: How long to wait for Ray at a time, while local workers may reply too.
_POLL_SECONDS = 0.02


class Handover:
    """The dispatcher's workers: local ones, and Ray's in their place once that is up."""

    embedded = True
    clock = staticmethod(time.time)

    def __init__(self, orders: Orders, cpus: int) -> None:
        self._orders, self._cpus = orders, cpus
        self._local = LocalWorkers(orders, cpus)
        self._ray_due = time.monotonic() + RAY_AFTER_SECONDS
        self._starting: EmbeddedNode | None = None
        self._ray: Workers | None = None
        self._on_ray = 0
        #: Tasks for Ray, which wait for a local worker to leave them its core.
        self._held: deque[tuple[Task, Mapping[int, pa.Table]]] = deque()
        self._stopped = False

    def nodes(self) -> list[dict[str, float]]:
        return self._local.nodes()

    def send(self, task: Task, earlier: Mapping[int, pa.Table]) -> None:
        if self._ray is None:
            return self._local.send(task, earlier)
        self._held.append((task, earlier))
        self._release(self._ray)

    def replies(self, timeout: float) -> Iterator[tuple[Task, Reply]]:
        if self._ray is None and not self._stopped:
            self._bring_ray_up()
        if self._ray is None:
            yield from self._local.replies(timeout)
            return
        self._release(self._ray)
        if self._local.flying:
            yield from self._local.replies(0 if self._on_ray else timeout)
        if self._on_ray:
            for task, reply in self._ray.replies(_POLL_SECONDS if self._local.flying else timeout):
                if task.ends_with(reply):
                    self._on_ray -= 1
                yield task, reply

    def stop(self) -> None:
        self._stopped = True
        for workers in filter(None, [self._local, self._ray]):
            workers.stop()

    def cancel(self) -> None:
        if self._starting:
            self._starting.close()
        for workers in filter(None, [self._local, self._ray]):
            workers.cancel()

    def _bring_ray_up(self) -> None:
        if time.monotonic() > self._ray_due:
            self._starting, self._ray_due = EmbeddedNode(self._cpus), float("inf")
        if self._starting and self._starting.has_answered():
            from raysopt.engine.ray.connection import connect_to_node, is_connected
            from raysopt.engine.ray.workers import RayWorkers

            node, self._starting = self._starting, None
            if is_connected():  # by now, for another thread
                return node.close()
            with suppress(RaysoptError):  # without Ray, the local workers go on
                connect_to_node(node)
                self._ray = RayWorkers(self._orders)
                self._local.retire()

    def _release(self, ray: Workers) -> None:
        local = self._local.flying
        while self._held and (not local or local + self._on_ray < self._cpus):
            ray.send(*self._held.popleft())
            self._on_ray += 1
