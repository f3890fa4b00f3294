"""One solver on one run. The one place that keeps the budget and turns maxima into minima."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.batch import Batch, Observed
from raysopt.model.jit import compiled
from raysopt.model.search import NEXT_STREAM, PAUSE_AT, SPENT, Search
from raysopt.model.solver import Solver, solver_name
from raysopt.model.spaces import Box


class Checkpoint(NamedTuple):
    """The last recommendation made within `observations`, when `spent` of them were used."""

    observations: int
    spent: int
    x: np.ndarray
    diagnostics: dict[str, float]


class Session:
    """`ask` for a batch, observe it, `tell` the values; `x` is the recommendation so far."""

    def __init__(self, solver: Solver, search: Search, checkpoints: Sequence[int] = ()) -> None:
        self._solver, self._search = solver, search
        self._steps = solver.search(search)
        self._marks = [2**63 - 1, *sorted(checkpoints, reverse=True)]
        self._seen: Any = None
        self._batch: Batch | None = None
        self._finished = False
        problem = search.problem
        self._sign = problem.sign
        self._plain_box = isinstance(search.space, Box) and problem.feasible is None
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
        return self._search.spent

    @property
    def diagnostics(self) -> dict[str, float]:
        """The solver's own numbers, as they go into the trace."""
        self.ask()
        return self._diagnostics()

    def _diagnostics(self) -> dict[str, float]:
        return {
            name: float(value) * (self._sign if name in self._solver.signed else 1)
            for name, value in self._search.diagnostics().items()
        }

    def ask(self, inline: int = 0) -> Batch | None:
        """The batch to observe next; None once the solver stops or its batch does not fit.

        A compiled solver may first make up to `inline` observations of a compiled simulator.
        """
        if self._batch is not None or self._finished:
            return self._batch
        search, ledger = self._search, self._search.ledger
        if inline:
            ledger[PAUSE_AT] = min(search.spent + inline, self._marks[-1], search.budget)
        try:
            batch = self._steps.send(self._seen)
        except StopIteration:
            self.finish()
            return None
        if not isinstance(batch, Batch):
            raise RaysoptError(f"{solver_name(self._solver)} yielded {batch!r}, not a Batch.")
        if search.block > 1:
            counts = -(-batch.counts // search.block) * search.block
            same = np.ndim(batch.replications) == 0
            batch = Batch(batch.points, int(counts[0]) if same else counts, batch.groups)
        after = ledger.item(SPENT) + batch.size
        if after > search.budget:
            self.finish()
            return None
        self._check(batch.points)
        if after > self._marks[-1]:
            self.record_before(after)
        self.streams = batch.groups + ledger[NEXT_STREAM]
        self._batch = batch
        return batch

    def tell(self, values: Any, outputs: Mapping[str, Any] | None = None) -> None:
        """Report the batch's observations, point by point. NaN stands for a failure."""
        if self._batch is None:
            raise RaysoptError("There is no batch to tell about: call `ask` first.")
        flat = _flatten(values, self._batch.size)
        named = {k: _flatten(v, self._batch.size) for k, v in (outputs or {}).items()}
        self.learn(np.where(np.isfinite(flat), flat, np.nan), named, self._batch.size)

    def learn(self, flat: np.ndarray, outputs: Mapping[str, np.ndarray], cost: int) -> Observed:
        """`tell` for the engine, whose values need no checking."""
        batch, search = self._batch, self._search
        assert batch is not None
        if search.problem.failure_value is not None:
            flat = np.where(np.isnan(flat), search.problem.failure_value, flat)
        if cost != batch.size:  # a simulator with state reported costs of its own
            self.record_before(search.spent + cost)
        self._seen = Observed(batch, flat, self._sign, outputs)
        self._batch = None
        if _charge(search.ledger, cost, len(batch.counts)) > search.budget:
            self.finish()
        return self._seen

    def finish(self) -> None:
        """End the search: the remaining checkpoints get the last recommendation."""
        self._finished, self._batch = True, None
        self.record_before(self._marks[0])
        self._steps.close()

    def record_before(self, observations: int) -> None:
        """No other recommendation can come before `observations`: record the checkpoints."""
        if self._marks[-1] >= observations:
            return
        search, solver = self._search, self._solver
        x = search.x.copy()
        if x.shape != search.start.shape or not search.feasible(x[None])[0]:
            raise RaysoptError(f"{solver_name(solver)} recommended {x}, which is not feasible.")
        diagnostics = self._diagnostics()
        while self._marks[-1] < observations:
            self.trace.append(Checkpoint(self._marks.pop(), search.spent, x, diagnostics.copy()))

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


@compiled
def _charge(ledger: np.ndarray, cost: int, streams: int) -> int:
    ledger[SPENT] += cost
    ledger[NEXT_STREAM] += streams
    ledger[PAUSE_AT] = 0
    return ledger[SPENT]


@compiled
def _inside(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    for point in points:
        for j in range(len(point)):
            if not (lower[j] <= point[j] <= upper[j] and np.isfinite(point[j])):
                return False
    return True
