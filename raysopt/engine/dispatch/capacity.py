"""How many observations the cluster can make at once, as nodes come and go."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from raysopt.engine.dispatch.protocol import Workers
from raysopt.errors import RaysoptError, warn

_RAY_NAMES = {"cpus": "CPU", "cpu": "CPU", "gpus": "GPU", "gpu": "GPU", "memory": "memory"}
_REFRESH_SECONDS = 1.0
_FIRST_WARNING_SECONDS = 10.0
#: How long to wait for a kind of node that the cluster has never had: RAYSOPT_NODE_WAIT.
_WAIT_SECONDS = 1800.0


def demand(resources: Mapping[str, float]) -> dict[str, float]:
    """A problem's resources under Ray's names."""
    named = {_RAY_NAMES.get(name.lower(), name): amount for name, amount in resources.items()}
    return {name: amount for name, amount in ({"CPU": 1} | named).items() if amount}


@dataclass
class _Wait:
    """For a node of some size. Only the time in which work was queued for it counts."""

    checked_at: float
    seconds: float = 0.0
    warn_after: float = _FIRST_WARNING_SECONDS


class Capacity:
    def __init__(self, cluster: Workers, max_concurrent: int | None, workers: int | None) -> None:
        self._cluster = cluster
        #: The most tasks that may run at once, whatever the cluster has.
        self.limit = max_concurrent or 2**31
        if workers and not cluster.embedded:
            self.limit = min(self.limit, workers)
        self._nodes: list[dict[str, float]] = []
        self._slots: dict[Any, int] = {}
        self._read_at = -_REFRESH_SECONDS
        self._waits: dict[Any, _Wait] = {}
        self._once_met: set[Any] = set()
        self._patience = _patience()

    def slots(self, needs: Mapping[str, float]) -> int:
        if abs(self._cluster.clock() - self._read_at) >= _REFRESH_SECONDS:
            self._nodes = self._cluster.nodes()
            self._slots, self._read_at = {}, self._cluster.clock()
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
        return min(max(2 * self.slots(needs), 2 if self._cluster.embedded else 8), self.limit)

    def check(self, name: str, needs: Mapping[str, float]) -> None:
        """Warn or raise if no node is large enough, where Ray would wait in silence.

        An autoscaler or a batch queue may yet bring one, and a node that was lost may be replaced.
        """
        key = tuple(needs.items())
        if self.slots(needs):
            self._once_met.add(key)
            self._waits.pop(key, None)
            return
        most = {kind: max((node.get(kind, 0) for node in self._nodes), default=0) for kind in needs}
        message = (
            f"One observation of {name} needs {in_words(needs or {'CPU': 1})}, but no node has "
            f"that: the most is {in_words(most or {'CPU': 0})}."
        )
        remedy = "Lower its `resources`, or use a cluster that has them."
        if self._cluster.embedded:
            raise RaysoptError(f"{message} {remedy}")
        now = self._cluster.clock()
        wait = self._waits.setdefault(key, _Wait(now))
        wait.seconds += min(now - wait.checked_at, 5.0)
        wait.checked_at = now
        if wait.seconds > self._patience and key not in self._once_met:
            raise RaysoptError(
                f"{message} None joined in {self._patience:g} s (RAYSOPT_NODE_WAIT). {remedy}"
            )
        if wait.seconds > wait.warn_after:
            wait.warn_after = wait.seconds + 300
            warn(f"{message} Waiting for such a node to join ({wait.seconds:.0f} s so far).")


def _patience() -> float:
    text = os.environ.get("RAYSOPT_NODE_WAIT") or _WAIT_SECONDS
    try:
        return float(text)
    except ValueError:
        raise RaysoptError(f"RAYSOPT_NODE_WAIT should be seconds, not {text!r}.") from None


def in_words(amounts: Mapping[str, float]) -> str:
    return ", ".join(
        f"{amount / 1e9:.3g} GB of memory" if name == "memory" else f"{amount:g} {name}"
        for name, amount in amounts.items()
    )
