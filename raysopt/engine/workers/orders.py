"""The driver's side of tasks, for any kind of worker: what is sent, and what is warned of."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from raysopt.engine.dispatch.capacity import demand
from raysopt.engine.dispatch.protocol import Reply, Task
from raysopt.engine.isolation.shipping import pack
from raysopt.engine.options import Options
from raysopt.engine.run import Series
from raysopt.engine.workers.tasks import Order
from raysopt.errors import warn


class Orders:
    """Packs a job's problems and procedures once, and makes the order for each task."""

    def __init__(self, series: Sequence[Series], options: Options) -> None:
        self.series, self._options = series, options
        distinct = {id(s.problem): s.problem for s in series}
        packed = {key: pack(p, f"The problem {p.name}") for key, p in distinct.items()}
        #: By token.
        self.problems = {parcel.token: parcel for parcel in packed.values()}
        #: These three are by series.
        self._tokens = [packed[id(s.problem)].token for s in series]
        self.procedures = [replace(pack(s.procedure, "The solver"), stale=[]) for s in series]
        self.needs = [demand({**options.resources, **s.problem.resources}) for s in series]
        self._warned: set[str] = set()

    def of(self, task: Task) -> Order:
        return Order(
            token=self._tokens[task.s],
            skip=self.series[task.s].skip,
            timeout=self._options.timeout,
            retries=self._options.retries,
            deadline=self._options.deadline,
            guarded=task.guarded,
            seconds=task.seconds,
        )

    def with_warnings(self, reply: Reply, warnings: list[str]) -> Reply:
        """Give the warnings that came with a reply, each once in a job."""
        for text in warnings:
            if text not in self._warned:
                self._warned.add(text)
                warn(text)
        return reply


def environment_changes(at_start: Mapping[str, str]) -> dict[str, str | None]:
    """What the caller has set, or unset (None), since its workers got its environment."""
    names = {name for name, _ in os.environ.items() ^ at_start.items()}
    return {name: os.environ.get(name) for name in names}
