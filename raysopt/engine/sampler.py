"""Makes the observations of a request, in this process."""

from copy import deepcopy
from math import isfinite
from time import perf_counter
from typing import Any

import numpy as np

from raysopt.engine.calling import Call, caller, failure_from, read, read_with_state, set_up
from raysopt.engine.kernels import Loop, compiled_loop, fits
from raysopt.engine.request import Failure, Outcome, Request
from raysopt.model.jit import compiled
from raysopt.model.problem import Problem
from raysopt.model.streams import STATE_WORDS, seek

#: A piece of work comes back after about this long, so that little is lost with it.
PIECE_SECONDS = 1.0
_PYTHON_CALLS = 4096
_STATE = np.dtype((np.void, 8 * STATE_WORDS))


class Sampler:
    """A problem, set up. With `skip` it goes on after a failure; without, it stops there."""

    def __init__(self, problem: Problem, skip: bool, call: Call | None = None) -> None:
        self.problem, self.skip = problem, skip
        self.loop: Loop | None = None
        if call is None:
            extras = set_up(problem)
            call = caller(problem, extras)
            if loop := compiled_loop(problem, extras):
                self.loop = Loop(loop)
        self._call = call
        self._rows = problem.space.decode_rows
        self.piece_seconds = PIECE_SECONDS
        #: Seconds per observation, as last measured.
        self.cost = np.inf
        #: How many observations to ask for at once. A compiled loop cannot watch the clock.
        self.appetite = problem.block * (1 if self.loop else _PYTHON_CALLS)

    def observe(self, request: Request) -> Outcome:
        """At least the first of the request's observations; with state, all that are allowed."""
        began = perf_counter()
        if self.problem.state is not None:
            outcome = self._in_sequence(request)
        elif self.loop is not None and len(values := self.loop.values(request)):
            outcome = Outcome(values, {}, {})
        else:
            # A compiled simulator's failure is repeated from Python, to learn its cause.
            outcome = self._from_python(request.cut(0, 1) if self.loop else request, began)
        outcome.seconds = seconds = perf_counter() - began
        self.cost = seconds / len(outcome.values)
        if self.loop is not None:
            room = max(self.appetite, 64 * len(outcome.values))
            self.appetite = max(1, min(room, int(self.piece_seconds / self.cost)))
        return outcome

    def _from_python(self, request: Request, began: float) -> Outcome:
        call, block, deadline = self._call, self.problem.block, began + self.piece_seconds
        points, states = self._calls(request)
        values: list[float] = []
        outputs: dict[int, dict[str, np.ndarray]] = {}
        failures: dict[int, Failure] = {}
        number = float if block == 1 else ()
        for x, address in zip(points, states):  # noqa: B905  the keyword costs time
            try:
                result = call(x, address)
                if isinstance(result, number) and isfinite(result):
                    values.append(result)
                else:
                    some, outputs[len(values)] = read(result, self.problem)
                    values.extend(some.tolist())
            except (Exception, SystemExit) as error:
                failures.update(
                    dict.fromkeys(range(len(values), len(values) + block), failure_from(error))
                )
                values.extend([np.nan] * block)
                if not self.skip:
                    break
            if perf_counter() > deadline:
                break
        return _outcome(values, outputs, failures)

    def _in_sequence(self, request: Request) -> Outcome:
        """Carry the state from each observation to the next; see `Batch` for forks."""
        if self.loop is not None and fits(request.state) and (made := self._carried(request)):
            return made
        points, states = self._calls(request)
        forks = set(request.counts.cumsum().tolist()) if request.fork else ()
        state, cost = deepcopy(request.state), 0
        ends: list[Any] = []
        values: list[float] = []
        outputs: dict[int, dict[str, np.ndarray]] = {}
        failures: dict[int, Failure] = {}
        for i in range(request.size):
            if i in forks:
                ends.append(state)
                state = deepcopy(request.state)
            spent = 1
            try:
                result, state, spent = read_with_state(self._call(points[i], states[i], state))
                some, outputs[i] = read(result, self.problem)
                values.append(some[0])
            except (Exception, SystemExit) as error:
                failures[i] = failure_from(error)
                values.append(np.nan)
            cost += spent
            if (failures and not self.skip) or cost >= request.allowance:
                break
        outcome = _outcome(values, outputs, failures)
        outcome.state, outcome.cost = (*ends, state)[0], cost
        return outcome

    def _carried(self, request: Request) -> Outcome | None:
        assert self.loop is not None
        ends = request.counts.cumsum().tolist() if request.fork else [request.size]
        states = [request.state.copy() for _ in ends]
        parts = map(request.cut, [0, *ends], ends)
        values = np.concatenate(list(map(self.loop.values, parts, states)))
        return Outcome(values, {}, {}, state=states[0]) if len(values) == request.size else None

    def _calls(self, r: Request) -> tuple[Any, list[Any]]:
        """Each call's own copy of its point, and its generator state."""
        calls = r.size // self.problem.block
        points = np.empty((calls, r.points.shape[1]))
        states = np.empty((calls, STATE_WORDS), np.uint64)
        _expand(r.key, r.points, r.streams, r.first, r.counts, self.problem.block, points, states)
        return self._rows(points), states.view(_STATE).ravel().tolist()


def _outcome(
    values: list[float], outputs: dict[int, dict[str, np.ndarray]], failures: dict[int, Failure]
) -> Outcome:
    columns: dict[str, np.ndarray] = {}
    for start, named in outputs.items():
        for name, some in named.items():
            if name not in columns:
                columns[name] = np.full(len(values), np.nan)
            columns[name][start : start + len(some)] = some
    return Outcome(np.array(values), columns, failures)


@compiled
def _expand(
    key: np.ndarray,
    rows: np.ndarray,
    streams: np.ndarray,
    first: np.ndarray,
    counts: np.ndarray,
    block: int,
    points: np.ndarray,
    states: np.ndarray,
) -> None:
    call = 0
    for i in range(len(counts)):
        for replication in range(first[i], first[i] + counts[i], block):
            for j in range(rows.shape[1]):
                points[call, j] = rows[i, j]
            seek(states[call], key, streams[i], replication // block)
            call += 1
