"""A run in progress: what it waits for, whoever makes those observations."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.engine.log import Log, state_bytes
from raysopt.engine.replay import Replay
from raysopt.engine.request import Outcome, Request
from raysopt.engine.simulator import Simulator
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
    #: How often the run had to wait, and how many observations were outstanding then, in all.
    requests: int = 0
    requested: int = 0
    #: Where a search stands: its `x`, `estimate`, `observations`, `since_gain` and `failures`.
    so_far: dict[str, Any] | None = None

    def add(self, other: "Usage") -> None:
        for name in self.__slots__[:-1]:
            setattr(self, name, getattr(self, name) + getattr(other, name))


@dataclass(slots=True)
class _Open:
    """A request that the procedure has not had the outcome of."""

    request: Request
    #: The run numbers its observations on from request to request. This one's begin here.
    offset: int
    #: How many of them are still to come.
    left: int
    outcome: Outcome | None = None
    #: With `in_parts`: the parts that wait for their turn, by their starts, and the next one's.
    parts: dict[int, Outcome] = field(default_factory=dict)
    delivered: int = 0

    @property
    def is_ready(self) -> bool:
        return self.delivered in self.parts or not self.left


class Run:
    """Steps a procedure. `take` hands out pieces of its requests, and `receive` takes them back.

    The procedure gets its outcomes in the order of its requests, whichever is ready first.
    """

    def __init__(
        self,
        series: Series,
        index: int,
        earlier: pa.Table | None,
        simulator: Simulator | None = None,
    ) -> None:
        self.problem, self.skip, self.index = series.problem, series.skip, index
        #: Set if the observations are made in this process, where a compiled solver can reach them.
        self.simulator = simulator
        self.usage = Usage()
        #: The costly observations, and with `log_all` the cheap ones too.
        self.log, self.log_all = Log(), False
        #: What the procedure waits for. None once it has ended and all pieces are back.
        self.request: Request | None = None
        #: How many observations can be handed out now.
        self.wanted = 0
        self.result: Any = None
        #: Results so far, which the procedure adds and the listener takes.
        self.partial: list[Any] = []
        self.stopped = self.crashed = False
        self.replay = Replay(earlier, self.problem) if earlier else None
        self._open: deque[_Open] = deque()
        self._spans: deque[tuple[_Open, int, int]] = deque()  # to hand out, in order
        self._out: dict[int, _Open] = {}  # by the start of each piece
        self._numbered = 0
        self._first_failure = math.inf  # unless failures are skipped
        self._steps = series.procedure(self)
        self._resume(self._steps.send, None)

    def announce(self, request: Request, begun: Outcome | None = None) -> None:
        """For the procedure: start on a request now. It must yield these next, in this order.

        `begun` has the first of its observations, if the procedure has made some itself.
        """
        opened = _Open(request, self._numbered, request.size)
        self._open.append(opened)
        self._numbered += request.size
        if begun is not None:
            return self._absorb(opened, 0, request, begun)
        if self.replay is None:
            spans: Iterable[tuple[int, int]] = ((0, request.size),)
        else:
            opened.outcome, missing = self.replay.fill(request)
            opened.left = int(missing.sum())
            self.usage.observations += request.size - opened.left
            edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
            spans = zip(edges[::2], edges[1::2], strict=True)
            if request.in_parts and request.state is None:
                known = zip([0, *edges[1::2]], [*edges[::2], request.size], strict=True)
                opened.parts = {a: opened.outcome.cut(a, b) for a, b in known if a < b}
        if opened.offset < self._first_failure:
            self.wanted += opened.left
            for start, stop in spans:
                self._spans.append((opened, start, stop))

    def take(self, most: int) -> tuple[int, Request]:
        """A piece of about `most` observations at most, and where it starts."""
        opened, start, stop = self._spans.popleft()
        if stop - start > most and self.problem.state is None:
            end = start + max(1, most // self.problem.block) * self.problem.block
            if end < stop:
                self._spans.appendleft((opened, end, stop))
                stop = end
        self.wanted -= stop - start
        self._out[opened.offset + start] = opened
        return opened.offset + start, opened.request.cut(start, stop)

    def receive(self, start: int, piece: Request, outcome: Outcome) -> None:
        """Take a piece's outcome. What it lacks is handed out again."""
        opened = self._out.pop(start)
        self._absorb(opened, start - opened.offset, piece, outcome)
        if not self._open:  # the procedure has failed, and this piece was only awaited
            self.request = self.request if self._out else None
        elif self._open[0].is_ready:
            self._resume(self._steps.send, self._next_outcome())

    def stop(self) -> None:
        """Tell the procedure that time is up, once its pieces are back. It may still wind up."""
        if self.stopped or self.request is None or not self.request.stoppable or self._out:
            return
        self.stopped = True
        awaited = self._open[0]
        size = 0 if self.request.in_parts else self.request.size  # it has had its parts
        missing = np.zeros(size, bool)
        for opened, start, stop in self._spans:
            if opened is awaited:
                missing[start:stop] = True
        self._withdraw()
        outcome = awaited.outcome if size and awaited.outcome else Outcome.blank(size)
        self._resume(self._steps.throw, OutOfTime(outcome, missing))

    def take_partial(self) -> list[Any]:
        taken, self.partial = self.partial, []
        return taken

    def close(self) -> None:
        """Give the run up, and let its solver unwind. It may leave results so far."""
        self._steps.close()

    def _absorb(self, opened: _Open, start: int, piece: Request, outcome: Outcome) -> None:
        made, usage = len(outcome.values), self.usage
        usage.observations += made
        usage.simulated += made
        usage.simulating += outcome.seconds
        if outcome.failures:
            self.crashed |= any(failure.kind == "crash" for failure in outcome.failures.values())
        if self.log_all or outcome.seconds > made * COSTLY_SECONDS:
            self._keep(piece, outcome)
        if self.problem.state is not None or (made == opened.request.size and not outcome.failures):
            opened.outcome, opened.left = outcome, 0
        elif self._open:
            self._insert(opened, start, piece.size, outcome)

    def _insert(self, opened: _Open, start: int, asked: int, outcome: Outcome) -> None:
        made = len(outcome.values)
        if not opened.request.in_parts:
            opened.outcome = opened.outcome or Outcome.blank(opened.request.size)
            opened.outcome.insert(start, outcome)
        elif made:
            opened.parts[start] = outcome
        opened.left -= made
        if made < asked:
            self._spans.appendleft((opened, start + made, start + asked))
            self.wanted += asked - made
        if outcome.failures and not self.skip:
            failure = opened.offset + start + min(outcome.failures)
            self._first_failure = min(self._first_failure, failure)
        if self._first_failure < math.inf:
            self._drop_what_follows_failure()

    def _drop_what_follows_failure(self) -> None:
        """The run ends at its first failure in order, whichever was noticed first."""
        spans, self._spans = self._spans, deque()
        for opened, start, stop in spans:
            if opened.offset + start < self._first_failure:
                self._spans.append((opened, start, stop))
            else:
                opened.left -= stop - start
                self.wanted -= stop - start

    def _next_outcome(self) -> Outcome:
        opened = self._open[0]
        outcome = opened.parts.pop(opened.delivered, opened.outcome)
        assert outcome is not None
        opened.delivered += len(outcome.values)
        if not (opened.parts or opened.left):
            self._open.popleft()
        if outcome.failures and not self.skip and self.problem.state is None:
            return outcome.head(min(outcome.failures) + self.problem.block)
        return outcome

    def _withdraw(self) -> None:
        self._open.clear()
        self._spans.clear()
        self.wanted, self._first_failure = 0, math.inf

    def _keep(self, piece: Request, outcome: Outcome) -> None:
        if outcome.failures and not self.skip:  # a raised failure is tried again on resume
            outcome = outcome.head(min(outcome.failures))
        if self.problem.state is None:
            self.log.add(piece, outcome)
        elif len(outcome.values) == piece.size and (state := state_bytes(outcome.state)):
            self.log.add(piece, outcome, state)

    def _resume(self, step: Callable[[Any], Request], argument: Any) -> None:
        """Run the procedure until it waits for something that is not known yet."""
        usage, began = self.usage, perf_counter()
        try:
            request = step(argument)
            while True:
                if not self._open:
                    self.announce(request)
                if not self._open[0].is_ready:
                    break
                request = self._steps.send(self._next_outcome())
            self.request = request
            usage.requests += 1
            usage.requested += self._numbered - self._open[0].offset
        except StopIteration as end:
            self._withdraw()
            self.request, self.result = self.request if self._out else None, end.value
        usage.solving += perf_counter() - began
