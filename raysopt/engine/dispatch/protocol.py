"""What the dispatcher asks of its workers, who are local processes, Ray's or a simulation's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import pyarrow as pa

from raysopt.engine.in_process import News
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Run


class Piece(NamedTuple):
    """Some observations of a run on the driver, as `Run.take` gave them."""

    run: Run
    number: int
    request: Request


@dataclass(eq=False)
class Task:
    """A piece, or whole runs, of the series with the index `s`."""

    s: int
    piece: Piece | None = None
    #: The whole runs that have not finished.
    runs: list[int] = field(default_factory=list)
    #: Whether the simulator is called in a child process.
    guarded: bool = False
    #: How long a task should last on this cluster.
    seconds: float = 0.0
    losses: int = 0

    def ends_with(self, reply: "Reply") -> bool:
        return not isinstance(reply, News)


class Lost(NamedTuple):
    """A task's worker has died, alone or with its node."""

    message: str
    with_node: bool


#: A piece has one outcome. Whole runs have news, and then None. A loss ends either.
Reply = Outcome | News | Lost | None


class Workers(Protocol):
    #: Whether they are on this machine alone, so that no node can join.
    embedded: bool

    def clock(self) -> float:
        """The time, as `Options.deadline` has it."""

    def nodes(self) -> list[dict[str, float]]:
        """The resources of each node that is alive."""

    def send(self, task: Task, earlier: Mapping[int, pa.Table]) -> None:
        """Queue a task. `earlier` has what its whole runs have already observed."""

    def replies(self, timeout: float) -> Iterator[tuple[Task, Reply]]:
        """All that have come. If there are none, this waits for one."""

    def stop(self) -> None:
        """Tell whole runs to end as at the deadline."""

    def cancel(self) -> None:
        """End every task at once."""
