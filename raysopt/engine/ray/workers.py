"""The dispatcher's workers, on Ray: sends tasks, and says what became of them."""

import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import ray
from ray import exceptions

from raysopt.engine.dispatch.capacity import in_words
from raysopt.engine.dispatch.protocol import Lost, Reply, Task
from raysopt.engine.isolation.shipping import Parcel
from raysopt.engine.ray import private
from raysopt.engine.ray.connection import embedded_node
from raysopt.engine.workers import tasks
from raysopt.engine.workers.orders import Orders, environment_changes
from raysopt.errors import RaysoptError
from raysopt.system import steady_hashing

_INLINE_BYTES = 20_000
_NODE_LOSSES = (exceptions.NodeDiedError, exceptions.LocalRayletDiedError)
_LOSSES = (exceptions.WorkerCrashedError, exceptions.OutOfMemoryError, exceptions.ObjectLostError)

_observe_piece = ray.remote(max_retries=0, max_calls=0)(tasks.observe_piece)
_perform_runs = ray.remote(max_retries=0, max_calls=0)(tasks.perform_runs)


class RayWorkers:
    """Sends each task to Ray, which must be connected."""

    clock = staticmethod(time.time)

    def __init__(self, orders: Orders) -> None:
        node = embedded_node()
        self.embedded = node is not None
        self._orders, self._stop_flag = orders, uuid.uuid4().hex
        self._parcels = {token: _stored(parcel) for token, parcel in orders.problems.items()}
        self._environment = environment_changes(node.environment) if node else {}
        self._environment.pop("CUDA_VISIBLE_DEVICES", None)  # Ray sets it for each task
        self._remotes: dict[Any, Any] = {}
        #: By a piece's reference, or by the stream of news of whole runs.
        self._flying: dict[Any, Task] = {}

    def nodes(self) -> list[dict[str, float]]:
        return [node["Resources"] for node in ray.nodes() if node["Alive"]]

    def send(self, task: Task, earlier: Mapping[int, pa.Table]) -> None:
        order = replace(self._orders.of(task), environment=self._environment)
        needs = self._orders.needs[task.s]
        driver = tasks.Driver(
            parcel=partial(_fetched, self._parcels[order.token]),
            is_stopping=partial(private.is_raised, self._stop_flag),
            gpus=ray.get_gpu_ids if "GPU" in needs else tuple,
        )
        try:
            if task.piece:
                function = self._remote(_observe_piece, needs)
                handle = function.remote(driver, order, task.piece.request)
            else:
                procedure = self._orders.procedures[task.s]
                function = self._remote(_perform_runs, needs)
                handle = function.remote(driver, order, procedure, task.runs, earlier)
        except ValueError as error:
            raise RaysoptError(
                f"Ray cannot give {self._orders.series[task.s].problem.name} {in_words(needs)}: "
                f"{str(error).rstrip('.')}. Change its `resources`."
            ) from None
        self._flying[handle] = task

    def replies(self, timeout: float) -> Iterator[tuple[Task, Reply]]:
        ready, rest = ray.wait(list(self._flying), timeout=timeout)
        if ready and rest:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        for handle in ready:
            task = self._flying[handle]
            reply = self._reply(task, handle)
            if task.ends_with(reply):
                del self._flying[handle]
            yield task, reply

    def stop(self) -> None:
        private.raise_flag(self._stop_flag)

    def cancel(self) -> None:
        for handle in self._flying:
            ray.cancel(handle, force=True)

    def _reply(self, task: Task, handle: Any) -> Reply:
        try:
            reply, warnings = ray.get(handle if task.piece else next(handle))
        except StopIteration:
            return None
        except exceptions.RayError as error:
            return self._lost(task, error)
        return self._orders.with_warnings(reply, warnings)

    def _lost(self, task: Task, error: exceptions.RayError) -> Lost:
        """Describe the loss of a worker, a node or a stored object. Any other error is raised."""
        cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
        if isinstance(cause, _NODE_LOSSES + _LOSSES):
            return Lost(f"Ray says: {cause}", with_node=isinstance(cause, _NODE_LOSSES))
        if isinstance(cause, RaysoptError):
            raise cause
        if not isinstance(cause, exceptions.RayError):
            raise error
        raise RaysoptError(
            f"Ray could not run a task of {self._orders.series[task.s].problem.name}. Finished "
            f"work is kept, so mend the cause and run the job again. Ray says: {cause}"
        ) from None

    def _remote(self, function: Any, needs: Mapping[str, float]) -> Any:
        key = (function, *needs.items())
        if key not in self._remotes:
            custom = dict(needs)
            options: dict[str, Any] = {
                "num_cpus": custom.pop("CPU", 0),
                "num_gpus": custom.pop("GPU", 0),
                "memory": custom.pop("memory", None),
                "resources": custom,
            }
            if not (self.embedded or private.is_submitted()):  # their workers start with these
                options["runtime_env"] = {"env_vars": steady_hashing()}
            self._remotes[key] = function.options(**options)
        return self._remotes[key]


def _stored(parcel: Parcel) -> Any:
    return parcel if len(parcel.data) < _INLINE_BYTES else ray.put(parcel)


def _fetched(stored: Any, token: str) -> Parcel:
    return stored if isinstance(stored, Parcel) else ray.get(stored)
