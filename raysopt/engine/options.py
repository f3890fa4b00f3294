"""How the engine is told where to work, and whom to tell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pyarrow as pa

from raysopt.engine.in_process import Finished
from raysopt.engine.run import Usage
from raysopt.errors import RaysoptError


@dataclass(frozen=True)
class Options:
    """None of these changes a result, except that `timeout` and `deadline` follow the clock."""

    workers: int | None = None
    address: str | None = None
    placement: str = "auto"
    timeout: float | None = None
    max_concurrent: int | None = None
    resources: Mapping[str, float] = field(default_factory=dict)
    deadline: float = math.inf
    retries: int = 0

    def __post_init__(self) -> None:
        if self.workers is not None and (type(self.workers) is not int or self.workers < 0):
            raise RaysoptError(f"workers should be a whole number from 0, not {self.workers!r}.")
        if self.workers == 0 and self.timeout is not None:
            raise RaysoptError(
                "A timeout cannot be enforced with workers=0, where the simulator runs in this "
                "process. Use at least one worker, or drop the timeout."
            )
        if self.address and self.workers is not None:
            raise RaysoptError(
                "Give workers (for this machine) or address (for a cluster), not both. "
                "To use part of a cluster, set max_concurrent."
            )


class Listener(Protocol):
    """Hears about runs, each known by its series' index and its own."""

    #: Whether the user has asked the job to end now, as at `max_time`.
    stopping: bool

    def earlier(self, series: int, run: int) -> pa.Table | None:
        """The run's observations from an earlier attempt."""

    def observed(self, series: int, run: int, log: pa.Table) -> None:
        """The run has made costly observations."""

    def partial(self, series: int, run: int, results: list[Any]) -> None:
        """The run has results so far. If it starts again elsewhere, it tells them again."""

    def progressed(self, series: int, run: int, usage: Usage) -> None:
        """The run has used this much so far."""

    def finished(self, series: int, finished: Finished) -> None: ...

    def tick(self, slots: int | None, busy: int = 1) -> None:
        """Called about once a second, with how many tasks can run at once, and how many are out."""
