"""The dispatcher's workers, on Ray: sends tasks, and says what became of them."""

import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import ray
from ray import exceptions

from raysopt.engine.dispatch.capacity import demand, in_words
from raysopt.engine.dispatch.protocol import Lost, Reply, Task
from raysopt.engine.isolation.shipping import Parcel
from raysopt.engine.options import Options
from raysopt.engine.ray import private, tasks
from raysopt.engine.ray.connection import environment_changes, is_embedded
from raysopt.engine.run import Series
from raysopt.errors import RaysoptError, warn
from raysopt.system import steady_hashing

_INLINE_BYTES = 20_000
_NODE_LOSSES = (exceptions.NodeDiedError, exceptions.LocalRayletDiedError)
_LOSSES = (exceptions.WorkerCrashedError, exceptions.OutOfMemoryError, exceptions.ObjectLostError)

_observe_piece = ray.remote(max_retries=0, max_calls=0)(tasks.observe_piece)
_perform_runs = ray.remote(max_retries=0, max_calls=0)(tasks.perform_runs)


class RayWorkers:
    """`parcels` has each series' problem and procedure."""

    clock = staticmethod(time.time)

    def __init__(
        self, series: Sequence[Series], parcels: Sequence[tuple[Parcel, Parcel]], options: Options
    ) -> None:
        self.embedded = is_embedded()
        self._series, self._stop_flag = series, uuid.uuid4().hex
        self._procedures = [procedure for _, procedure in parcels]
        self._needs = [demand({**options.resources, **s.problem.resources}) for s in series]
        problems = {problem.token: problem for problem, _ in parcels}
        stored = {token: _stored(problem) for token, problem in problems.items()}
        environment = environment_changes()
        self._orders = [
            tasks.Order(
                token=problem.token,
                parcel=stored[problem.token],
                skip=s.skip,
                timeout=options.timeout,
                retries=options.retries,
                deadline=options.deadline,
                stop_flag=self._stop_flag,
                environment=environment,
                uses_gpu="GPU" in needs,
            )
            for s, (problem, _), needs in zip(series, parcels, self._needs, strict=True)
        ]
        self._remotes: dict[Any, Any] = {}
        #: By a piece's reference, or by the stream of news of whole runs.
        self._flying: dict[Any, Task] = {}
        self._warned: set[str] = set()

    def nodes(self) -> list[dict[str, float]]:
        return [node["Resources"] for node in ray.nodes() if node["Alive"]]

    def send(self, task: Task, earlier: Mapping[int, pa.Table]) -> None:
        order = replace(self._orders[task.s], guarded=task.guarded, seconds=task.seconds)
        needs = self._needs[task.s]
        try:
            if task.piece:
                handle = self._remote(_observe_piece, needs).remote(order, task.piece.request)
            else:
                procedure = self._procedures[task.s]
                function = self._remote(_perform_runs, needs)
                handle = function.remote(order, procedure, task.runs, earlier)
        except ValueError as error:
            raise RaysoptError(
                f"Ray cannot give {self._series[task.s].problem.name} {in_words(needs)}: "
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
            if task.piece or reply is None or isinstance(reply, Lost):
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
        for text in warnings:
            if text not in self._warned:
                self._warned.add(text)
                warn(text)
        return reply

    def _lost(self, task: Task, error: exceptions.RayError) -> Lost:
        """Raises, unless it is a worker, a node or a stored object that is gone."""
        cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
        if isinstance(cause, _NODE_LOSSES + _LOSSES):
            return Lost(str(cause), with_node=isinstance(cause, _NODE_LOSSES))
        if isinstance(cause, RaysoptError):
            raise cause
        if not isinstance(cause, exceptions.RayError):
            raise error
        raise RaysoptError(
            f"Ray could not run a task of {self._series[task.s].problem.name}. Finished work is "
            f"kept, so mend the cause and run the job again. Ray says: {cause}"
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
