"""One solver on one run. The one place that keeps the budget and turns maxima into minima."""

from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.failures import with_stand_in
from raysopt.model.jit import compiled_when_hot
from raysopt.model.solving.batch import Batch, Misuse, Observed, Oldest, Steps
from raysopt.model.solving.search import NEXT_STREAM, PAUSE_AT, SPENT, Search
from raysopt.model.spaces.space import Box


class Searcher(Protocol):
    """What a session needs of a `Solver`."""

    name: ClassVar[str]
    signed: ClassVar[tuple[str, ...]]

    def search(self, search: Search) -> Steps: ...


def solver_name(solver: Searcher) -> str:
    return solver.name or type(solver).__name__


class Checkpoint(NamedTuple):
    """The last recommendation made within `observations`, when `spent` of them were used."""

    observations: int
    spent: int
    x: np.ndarray
    diagnostics: dict[str, float]


class Session:
    """`ask` for a batch, observe it, `tell` the values; `x` is the recommendation so far.

    Example:
        >>> session = get_solver("spsa").start(Box([-5], [5]), budget=100)
        >>> while batch := session.ask():
        ...     session.tell([[x[0] ** 2] * n for x, n in zip(batch.points, batch.counts)])
    """

    def __init__(
        self,
        solver: Searcher,
        search: Search,
        checkpoints: Sequence[int] = (),
        *,
        _layers: Sequence[Callable[[Steps], Steps]] = (),
    ) -> None:
        self._solver, self._search = solver, search
        self._steps = solver.search(search)
        if not isinstance(self._steps, Generator):
            raise RaysoptError(
                f"The search of {solver_name(solver)} should yield batches, or return "
                f"ro.bridge(search, loop), but it returned {repr(self._steps)[:80]}."
            )
        for layer in _layers:
            self._steps = layer(self._steps)
        self._ledger = search.ledger.data  # quicker than the array, for single numbers
        self._marks = [2**63 - 1, *sorted(checkpoints, reverse=True)]
        self._sign = search.problem.sign
        self._plain_box = isinstance(search.space, Box) and search.problem.unconstrained
        #: What the solver has yielded and waits for, and what it gets next.
        self._awaited: Batch | Oldest | None = None
        self._reply: Any = None
        self._untaken: deque[Observed] = deque()
        self._closed = False
        self.out_of_budget = False
        #: The batches that are issued and not yet observed, with their streams. Each has a ticket,
        #: which counts up from 0.
        self.issued: dict[int, tuple[Batch, np.ndarray]] = {}
        self._tickets = 0
        #: The ticket of the batch that `ask` gave, which is the oldest.
        self.ticket = 0
        #: Each point's stream in the current batch: equal numbers mean common random numbers.
        self.streams = np.empty(0, np.int64)
        self.trace: list[Checkpoint] = []

    @property
    def x(self) -> Any:
        """The recommended point, as a simulator would get it."""
        self.ask()
        return self._search.space.decode(self._search.x)

    @property
    def observations(self) -> int:
        """How many have been told."""
        return self._ledger[SPENT]

    @property
    def diagnostics(self) -> dict[str, float]:
        """The solver's own numbers, as they go into the trace."""
        self.ask()
        return self._diagnostics()

    def ask(self, inline: int = 0) -> Batch | None:
        """The batch to observe next; None once the solver stops or its batch does not fit.

        A compiled solver may first make up to `inline` observations of a compiled simulator.
        """
        if inline:
            self._ledger[PAUSE_AT] = min(
                self.observations + inline, self._marks[-1], self._search.budget
            )
        try:
            while self._awaited is None and not self._closed:
                self._step()
        except Misuse as error:
            raise RaysoptError(f"{solver_name(self._solver)}: {error}") from None
        if not self.issued:
            self.finish()
            return None
        self.ticket = next(iter(self.issued))
        batch, self.streams = self.issued[self.ticket]
        after = self._ledger[SPENT] + batch.size
        if after > self._marks[-1] and not self._search.asynchronous:  # where another may be next
            self._record_before(after)
        return batch

    def tell(self, values: Any, outputs: Mapping[str, Any] | None = None) -> None:
        """Report the batch's observations, point by point. NaN stands for a failure."""
        if not self.issued:
            raise RaysoptError("There is no batch to tell about: call `ask` first.")
        ticket, (batch, _) = next(iter(self.issued.items()))
        size = batch.size
        flat = _flatten(values, size)
        named = {name: _flatten(output, size) for name, output in (outputs or {}).items()}
        self.learn(ticket, np.where(np.isfinite(flat), flat, np.nan), named, size)

    def learn(
        self, ticket: int, flat: np.ndarray, outputs: Mapping[str, np.ndarray], cost: int
    ) -> Observed:
        """`tell` for the engine, about any issued batch. Its values need no checking."""
        search, ledger = self._search, self._ledger
        batch, _ = self.issued.pop(ticket)
        if ledger[SPENT] + cost > self._marks[-1]:  # which `ask` could not foresee
            self._record_before(ledger[SPENT] + cost)
        ledger[SPENT] += cost
        ledger[PAUSE_AT] = 0
        if search.problem.failure_value is not None:
            flat = with_stand_in(flat, search.problem.failure_value)
        seen = Observed(batch, flat, self._sign, outputs, search.problem)
        if batch.wait:
            self._awaited, self._reply = None, seen
        else:
            search.reserved -= batch.size
            seen.ticket = ticket
            self._untaken.append(seen)
            if isinstance(self._awaited, Oldest):
                self._take_oldest()
        if ledger[SPENT] + search.reserved > search.budget:
            self.finish()
        return seen

    def close(self) -> None:
        """End the solver. `ask` still gives the batches that it has issued."""
        self._closed = True
        self._steps.close()

    def finish(self) -> None:
        """End the search: the remaining checkpoints get the last recommendation."""
        self.issued.clear()
        self.close()
        self._record_before(self._marks[0])

    def _step(self) -> None:
        """Let the solver go on to its next yield."""
        reply, self._reply = self._reply, None
        try:
            step = self._steps.send(reply)
        except StopIteration:
            return self.close()
        if isinstance(step, Batch):
            self._issue(step)
        elif not (isinstance(step, Oldest) and self._search.outstanding):
            raise Misuse(f"It yielded {repr(step)[:80]}, not a Batch or `search.oldest()`.")
        elif self._untaken:
            self._take_oldest()
        else:
            self._awaited = step

    def _issue(self, batch: Batch) -> None:
        """Reserve a batch's budget and streams. If it does not fit, the search ends."""
        search, ledger = self._search, self._ledger
        if search.block > 1 or not batch.wait:
            batch = batch._in_blocks(search.block)
        if ledger[SPENT] + search.reserved + batch.size > search.budget:
            self.out_of_budget = True
            return self.close()
        self._check(batch.points)
        if batch.stream is None:
            streams = batch.groups + ledger[NEXT_STREAM]
            ledger[NEXT_STREAM] += len(streams)
        elif search.problem.state is None:
            streams = -1 - batch.stream  # so that they never meet fresh ones
        else:
            raise Misuse("A simulator that carries state has no named streams: leave `stream` out.")
        self.issued[self._tickets] = batch, streams
        if batch.wait:
            self._awaited = batch
        else:
            search.reserved += batch.size
            search.outstanding += 1
            self._reply = self._tickets
        self._tickets += 1

    def _take_oldest(self) -> None:
        self._awaited, self._reply = None, self._untaken.popleft()
        self._search.outstanding -= 1

    def _record_before(self, observations: int) -> None:
        """No other recommendation can come before `observations`: record the checkpoints."""
        if self._marks[-1] >= observations:
            return
        search, spent = self._search, self.observations
        x = search.x.copy()
        if x.shape != search.start.shape or not search.feasible(x[None])[0]:
            name = solver_name(self._solver)
            raise RaysoptError(f"{name} recommended {x}, which is not feasible.")
        diagnostics = self._diagnostics()
        while self._marks[-1] < observations:
            self.trace.append(Checkpoint(self._marks.pop(), spent, x, diagnostics.copy()))

    def _diagnostics(self) -> dict[str, float]:
        return {
            name: float(value) * (self._sign if name in self._solver.signed else 1)
            for name, value in self._search.diagnostics().items()
        }

    def _check(self, points: np.ndarray) -> None:
        search, space = self._search, self._search.space
        if points.shape[1] == space.dimension:
            if self._plain_box and _inside(points, space.lower, space.upper):
                return
            allowed = search.feasible(points)
            if search.problem.defined_outside:
                allowed |= ~space.contains(points) & np.isfinite(points).all(axis=1)
            if allowed.all():
                return
            points = points[~allowed]
        raise RaysoptError(f"{solver_name(self._solver)} asked for {points[0]}: not feasible.")


def _flatten(values: Any, size: int) -> np.ndarray:
    try:
        rows = values if np.iterable(values) else [values]
        flat = np.concatenate([np.asarray(row, dtype=float).ravel() for row in rows])
    except (TypeError, ValueError):
        flat = np.empty(0)
    if len(flat) != size:
        raise RaysoptError(f"`tell` needs {size} numbers: each point's replications, in order.")
    return flat


@compiled_when_hot
def _inside(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    for point in points:
        for j in range(len(point)):
            if not (lower[j] <= point[j] <= upper[j] and np.isfinite(point[j])):
                return False
    return True
