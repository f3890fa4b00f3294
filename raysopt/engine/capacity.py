"""How many observations the cluster can make at once, as nodes come and go."""

import time
from collections.abc import Mapping
from typing import Any

import ray

from raysopt.engine.connection import is_embedded
from raysopt.errors import RaysoptError, warn

_RAY_NAMES = {"cpus": "CPU", "cpu": "CPU", "gpus": "GPU", "gpu": "GPU", "memory": "memory"}
_REFRESH_SECONDS = 1.0
_PATIENCE_SECONDS = 60.0


def demand(resources: Mapping[str, float]) -> dict[str, float]:
    """A problem's resources under Ray's names."""
    named = {_RAY_NAMES.get(name.lower(), name): amount for name, amount in resources.items()}
    return {name: amount for name, amount in ({"CPU": 1} | named).items() if amount}


def task_options(needs: Mapping[str, float]) -> dict[str, Any]:
    custom = dict(needs)
    options = {"num_cpus": custom.pop("CPU", 0), "num_gpus": custom.pop("GPU", 0)}
    return options | {"memory": custom.pop("memory", None), "resources": custom}


class Capacity:
    def __init__(self, max_concurrent: int | None, workers: int | None) -> None:
        #: The most tasks that may run at once, whatever the cluster has.
        self.limit = min(max_concurrent or 2**31, 2**31 if is_embedded() else workers or 2**31)
        self._nodes: list[dict[str, float]] = []
        self._slots: dict[Any, int] = {}
        self._read_at = -_REFRESH_SECONDS
        self._complain_at = time.monotonic() + _PATIENCE_SECONDS

    def slots(self, needs: Mapping[str, float]) -> int:
        if time.monotonic() > self._read_at + _REFRESH_SECONDS:
            self._nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
            self._slots, self._read_at = {}, time.monotonic()
        key = tuple(needs.items())
        if key not in self._slots:
            each = needs or {"CPU": 1}  # or Ray would start a worker for every task
            self._slots[key] = sum(
                int(min(node.get(name, 0) / amount for name, amount in each.items()) + 1e-9)
                for node in self._nodes
            )
        return min(self._slots[key], self.limit)

    def window(self, needs: Mapping[str, float]) -> int:
        """How many tasks to keep in flight: a second for each slot hides the round trip, and
        shows an autoscaler that there is more to do."""
        return min(max(2 * self.slots(needs), 2 if is_embedded() else 8), self.limit)

    def check(self, name: str, needs: Mapping[str, float]) -> None:
        """Ray would wait in silence for a node that is large enough."""
        if self.slots(needs):
            return
        most = {key: max((node.get(key, 0) for node in self._nodes), default=0) for key in needs}
        message = (
            f"One observation of {name} needs {_words(needs)}, but no node has that: "
            f"the most is {_words(most)}."
        )
        if is_embedded():
            raise RaysoptError(f"{message} Lower its `resources`, or use a cluster that has them.")
        if time.monotonic() > self._complain_at:
            self._complain_at = time.monotonic() + 5 * _PATIENCE_SECONDS
            warn(f"{message} Still waiting for such a node to join.")


def _words(amounts: Mapping[str, float]) -> str:
    return ", ".join(f"{amount:g} {name}" for name, amount in amounts.items())
