"""A run in progress: what it waits for, whoever makes those observations."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.engine.arrivals import arrival_rows, split_arrivals
from raysopt.engine.log import Log, state_bytes
from raysopt.engine.pending import Pending
from raysopt.engine.replay import Replay
from raysopt.engine.request import Outcome, Request
from raysopt.engine.simulator import Simulator
from raysopt.model.problem import Problem

#: Observations that cost more than this are journalled. Cheaper ones are simply made again.
COSTLY_SECONDS = 2.5e-4
#: The most that a run keeps of the files that its calls ask to keep.
MAX_KEPT_BYTES = 250_000_000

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
    #: In how many of those waits several requests were outstanding.
    overlaps: int = 0
    #: Where a search stands: its `x`, `estimate`, `observations`, `since_gain` and `failures`.
    so_far: dict[str, Any] | None = None

    def add(self, other: "Usage") -> None:
        for name in self.__slots__[:-1]:
            setattr(self, name, getattr(self, name) + getattr(other, name))


class Run:
    """Steps a procedure. `take` hands out pieces of its requests, and `receive` takes them back.

    The procedure gets the outcome of the request that it yields, whichever is ready first, unless
    it asks for `first_ready`.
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
        #: The tickets that `first_ready` has given, and by place those of an earlier attempt.
        self.arrivals: list[int] = []
        self._earlier_arrivals, earlier = split_arrivals(earlier) if earlier else ({}, None)
        self._arrivals_logged = 0
        self._room_for_files = MAX_KEPT_BYTES - (earlier["files"].nbytes if earlier else 0)
        self.replay = Replay(earlier, self.problem) if earlier else None
        self._pending: dict[int, Pending] = {}  # by the id of its request
        self._awaited: Pending | None = None
        self._takes_any = False
        self._to_hand_out: deque[Pending] = deque()
        #: Each piece that is out, with its start, by its number.
        self._out: dict[int, tuple[Pending, int]] = {}
        self._pieces = self._outstanding = 0
        self._steps = series.procedure(self)
        self._resume(self._steps.send, None)

    def announce(
        self, request: Request, ticket: int | None = None, begun: Outcome | None = None
    ) -> Pending:
        """For the procedure: start on a request now, and yield it later.

        `begun` has the first of its observations, if the procedure has made some itself.
        """
        pending = self._pending[id(request)] = Pending(request, ticket)
        self._outstanding += request.size
        if begun is not None:
            pending.spans.clear()
            self._absorb(pending, 0, request, begun)
            return pending
        if self.replay is not None:
            pending.recall(self.replay)
            self.usage.observations += request.size - pending.left
        if pending.left:
            self.wanted += pending.left
            self._to_hand_out.append(pending)
        return pending

    def first_ready(self) -> Generator[Request, Outcome, tuple[int, Outcome]]:
        """For the procedure: wait for any announced request. Returns its ticket and its outcome.

        A run that is replayed takes them in the order in which it took them before.
        """
        by_ticket = {pending.ticket: pending for pending in self._pending.values()}
        stored = by_ticket.get(self._earlier_arrivals.get(len(self.arrivals), -1))
        if stored is None:
            self._earlier_arrivals, self._takes_any = {}, True
        try:
            outcome = yield (stored or next(iter(by_ticket.values()))).request
        finally:
            self._takes_any = False
        assert self._awaited is not None and self._awaited.ticket is not None
        self.arrivals.append(self._awaited.ticket)
        return self._awaited.ticket, outcome

    def take(self, most: int) -> tuple[int, Request]:
        """Hand out a piece of about `most` observations at most, with a number for `receive`."""
        pending = self._to_hand_out[0]
        start, stop = pending.spans.pop()
        if stop - start > most and self.problem.state is None:
            end = start + max(1, most // self.problem.block) * self.problem.block
            if end < stop:
                pending.spans.append((end, stop))
                stop = end
        if not pending.spans:
            self._to_hand_out.popleft()
        self.wanted -= stop - start
        self._pieces += 1
        self._out[self._pieces] = pending, start
        return self._pieces, pending.request.cut(start, stop)

    def receive(self, number: int, piece: Request, outcome: Outcome) -> None:
        """Take a piece's outcome. What it lacks is handed out again."""
        pending, start = self._out.pop(number)
        self._absorb(pending, start, piece, outcome)
        if not self._pending:  # the procedure has failed, and this piece was only awaited
            self.request = self.request if self._out else None
        elif (self._takes_any or pending is self._awaited) and pending.is_ready:
            self._resume(self._steps.send, self._deliver(pending))

    def stop(self) -> None:
        """Tell the procedure that time is up, once its pieces are back. It may still wind up."""
        if self.stopped or self.request is None or not self.request.stoppable or self._out:
            return
        assert self._awaited is not None
        self.stopped = True
        self._withdraw()
        self._resume(self._steps.throw, OutOfTime(*self._awaited.so_far()))

    def take_log(self) -> pa.Table | None:
        """The journal's new rows: observations, and the order in which they were taken."""
        logs = [self.log.drain()] if self.log else []
        if new := self.arrivals[self._arrivals_logged :]:
            logs.append(arrival_rows(new, self._arrivals_logged))
            self._arrivals_logged = len(self.arrivals)
        return pa.concat_tables(logs) if logs else None

    def take_partial(self) -> list[Any]:
        taken, self.partial = self.partial, []
        return taken

    def close(self) -> None:
        """Give the run up, and let its solver unwind. It may leave results so far."""
        self._steps.close()

    def _absorb(self, pending: Pending, start: int, piece: Request, outcome: Outcome) -> None:
        made, usage = len(outcome.values), self.usage
        usage.observations += made
        usage.simulated += made
        usage.simulating += outcome.seconds
        if outcome.failures:
            self.crashed |= any(failure.kind == "crash" for failure in outcome.failures.values())
        if self.log_all or outcome.seconds > made * COSTLY_SECONDS:
            self._keep(piece, outcome)
        is_sound = made == piece.size and not outcome.failures
        if self.problem.state is not None or (is_sound and made == pending.request.size):
            pending.outcome, pending.left = outcome, 0
        elif is_sound:
            pending.insert(start, piece.size, outcome, self.skip)
        elif self._pending:
            self._insert_flawed(pending, start, piece.size, outcome)

    def _insert_flawed(self, pending: Pending, start: int, asked: int, outcome: Outcome) -> None:
        """Insert a piece that is short or has failed, which changes what there is to hand out."""
        before = pending.wanted
        pending.insert(start, asked, outcome, self.skip)
        self.wanted += pending.wanted - before
        if before and not pending.spans:
            self._to_hand_out.remove(pending)
        elif pending.spans and not before:
            self._to_hand_out.appendleft(pending)

    def _deliver(self, pending: Pending) -> Outcome:
        self._awaited, outcome = pending, pending.deliver()
        if pending.is_over:
            del self._pending[id(pending.request)]
            self._outstanding -= pending.request.size
        if outcome.failures and not self.skip and self.problem.state is None:
            return outcome.head(min(outcome.failures) + self.problem.block)
        return outcome

    def _withdraw(self) -> None:
        self._pending.clear()
        self._to_hand_out.clear()
        self.wanted = self._outstanding = 0

    def _keep(self, piece: Request, outcome: Outcome) -> None:
        if outcome.failures and not self.skip:  # a raised failure is tried again on resume
            outcome = outcome.head(min(outcome.failures))
        if outcome.files:  # in a copy, since the procedure takes them out
            self._room_for_files -= sum(sum(map(len, f.values())) for f in outcome.files.values())
            outcome = replace(outcome, files={**outcome.files} if self._room_for_files >= 0 else {})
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
                pending = self._pending.get(id(request)) or self.announce(request)
                if self._takes_any:
                    pending = next((p for p in self._pending.values() if p.is_ready), pending)
                if not pending.is_ready:
                    break
                request = self._steps.send(self._deliver(pending))
            self.request, self._awaited = request, pending
            usage.requests += 1
            usage.overlaps += len(self._pending) > 1
            usage.requested += self._outstanding
        except StopIteration as end:
            self._withdraw()
            self.request, self.result = self.request if self._out else None, end.value
        usage.solving += perf_counter() - began
