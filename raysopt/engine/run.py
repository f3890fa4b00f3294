"""A run in progress: what it waits for, whoever makes those observations."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.engine.log import Log, state_bytes
from raysopt.engine.replay import Replay
from raysopt.engine.request import Outcome, Request
from raysopt.engine.sampler import Sampler
from raysopt.model.problem import Problem

#: Observations that cost more than this are journalled. Cheaper ones are simply made again.
COSTLY_SECONDS = 2.5e-4

Requests = Generator[Request, Outcome, Any]
#: What a run does: given the run, it yields requests, gets their outcomes and returns a result.
Procedure = Callable[["Run"], Requests]


@dataclass(frozen=True)
class Series:
    """Runs of one procedure on one problem."""

    problem: Problem
    procedure: Procedure
    runs: Sequence[int]
    #: About how many observations one run makes.
    observations: int
    #: Whether a run goes on after a failed observation.
    skip: bool


class OutOfTime(Exception):
    """Thrown into a procedure at `max_time`, with what its last request got, as `Replay.fill`."""

    def __init__(self, outcome: Outcome, missing: np.ndarray) -> None:
        self.outcome, self.missing = outcome, missing


@dataclass(slots=True)
class Usage:
    """What some work took."""

    observations: int = 0  # replayed ones too
    simulated: int = 0
    simulating: float = 0.0
    solving: float = 0.0
    requests: int = 0
    requested: int = 0

    def add(self, other: "Usage") -> None:
        for name in self.__slots__:
            setattr(self, name, getattr(self, name) + getattr(other, name))


class Run:
    """Steps a procedure. `take` hands out pieces of its request, and `receive` takes them back."""

    def __init__(
        self, series: Series, index: int, earlier: pa.Table | None, sampler: Sampler | None = None
    ) -> None:
        self.problem, self.skip, self.index = series.problem, series.skip, index
        #: Set if the observations are made in this process, where a compiled solver can reach them.
        self.sampler = sampler
        self.usage = Usage()
        #: The costly observations, and with `log_all` the cheap ones too.
        self.log, self.log_all = Log(), False
        self.request: Request | None = None
        self.result: Any = None
        self.stopped = self.crashed = False
        self.replay = Replay(earlier) if earlier else None
        self._wanted: deque[tuple[int, int]] = deque()
        self._out: set[tuple[int, int]] = set()
        self._outcome: Outcome | None = None
        self._steps = series.procedure(self)
        self._resume(self._steps.send, None)

    @property
    def wanted(self) -> int:
        """How many observations can be handed out now."""
        return sum(stop - start for start, stop in self._wanted)

    def take(self, most: int) -> tuple[int, Request]:
        """A piece of about `most` observations at most, and where it starts."""
        assert self.request is not None
        start, stop = self._wanted.popleft()
        if stop - start > most and self.problem.state is None:
            end = start + max(1, most // self.problem.block) * self.problem.block
            if end < stop:
                self._wanted.appendleft((end, stop))
                stop = end
        self._out.add((start, stop))
        return start, self.request.cut(start, stop)

    def receive(self, start: int, piece: Request, outcome: Outcome) -> None:
        """Take a piece's outcome. What it lacks is handed out again."""
        assert self.request is not None
        made, usage = len(outcome.values), self.usage
        self._out.remove((start, start + piece.size))
        usage.observations += made
        usage.simulated += made
        usage.simulating += outcome.seconds
        if outcome.failures:
            self.crashed |= any(failure.kind == "crash" for failure in outcome.failures.values())
        if self.log_all or outcome.seconds > made * COSTLY_SECONDS:
            self._keep(piece, outcome)
        if self.problem.state is not None or (made == self.request.size and not outcome.failures):
            return self._resume(self._steps.send, outcome)
        if self._outcome is None:
            self._outcome = Outcome.blank(self.request.size)
        self._outcome.insert(start, outcome)
        if made < piece.size:
            self._wanted.appendleft((start + made, start + piece.size))
        if self._outcome.failures and not self.skip:
            # The run ends at its first failure in order, whichever was noticed first.
            end = min(self._outcome.failures)
            self._wanted = deque(span for span in self._wanted if span[0] < end)
        if not self._wanted and not self._out:
            self._resume(self._steps.send, self._assembled())

    def stop(self) -> None:
        """Tell the procedure that time is up, once its pieces are back. It may still wind up."""
        if self.stopped or self.request is None or not self.request.stoppable or self._out:
            return
        self.stopped = True
        missing = np.zeros(self.request.size, bool)
        for start, stop in self._wanted:
            missing[start:stop] = True
        outcome = self._outcome or Outcome.blank(self.request.size)
        self._resume(self._steps.throw, OutOfTime(outcome, missing))

    def _assembled(self) -> Outcome:
        assert self._outcome is not None
        if self._outcome.failures and not self.skip:
            return self._outcome.head(min(self._outcome.failures) + self.problem.block)
        return self._outcome

    def _keep(self, piece: Request, outcome: Outcome) -> None:
        if outcome.failures and not self.skip:  # a raised failure is tried again on resume
            outcome = outcome.head(min(outcome.failures))
        if self.problem.state is None:
            self.log.add(piece, outcome)
        elif len(outcome.values) == piece.size and (state := state_bytes(outcome.state)):
            self.log.add(piece, outcome, state)

    def _resume(self, step: Callable[[Any], Request], argument: Any) -> None:
        """Run the procedure until it asks for something that is not known yet."""
        usage, began = self.usage, perf_counter()
        self._wanted.clear()
        self._outcome = None
        try:
            request = step(argument)
            while self.replay is not None:
                self._outcome, missing = self.replay.fill(request)
                usage.observations += request.size - int(missing.sum())
                if missing.any():
                    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
                    self._wanted.extend(zip(edges[::2], edges[1::2], strict=True))
                    break
                request = self._steps.send(self._outcome)
            else:
                self._wanted.append((0, request.size))
            self.request = request
            usage.requests += 1
            usage.requested += request.size
        except StopIteration as end:
            self.request, self.result = None, end.value
        usage.solving += perf_counter() - began
