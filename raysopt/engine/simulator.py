"""Makes the observations of a request, in this process."""

from contextlib import ExitStack
from copy import deepcopy
from math import isfinite
from time import perf_counter
from typing import Any

import numpy as np

from raysopt.engine.calling import (
    Call,
    SeededCall,
    failure_from,
    quick_caller,
    set_up,
    with_retries,
)
from raysopt.engine.collector import Collector
from raysopt.engine.draws import Drawer
from raysopt.engine.global_state import (
    Positions,
    current_folder,
    drew_between,
    generator_lock,
    global_generators_kept,
    return_to,
)
from raysopt.engine.interrupts import raise_if_interrupted
from raysopt.engine.kernels import Loop, compiled_loop, fits
from raysopt.engine.request import Outcome, Request
from raysopt.engine.results import read_with_state
from raysopt.model.jit import compiled_when_hot
from raysopt.model.problem import Problem
from raysopt.model.streams import STATE_WORDS, seek, states_at

#: A piece of work comes back after about this long, so that little is lost with it.
PIECE_SECONDS = 1.0
_PYTHON_CALLS = 4096
#: The most calls that get the global generators seeded, to see whether any needs that.
_SEEDED_CALLS = 500
#: From this many calls on, numpy finds their addresses about as quickly as compiled code.
_MANY_CALLS = 500
#: After a shorter piece, asking for the current folder would cost too large a share.
_FOLDER_SECONDS = 5e-5
_STATE = np.dtype((np.void, 8 * STATE_WORDS))


class Simulator:
    """Calls a problem's simulator at the addresses of a request, after setting it up once.

    With `skip` it goes on after a failure. `guard` is a call that is made in another process.
    `close` restores the global generators.
    """

    def __init__(
        self, problem: Problem, skip: bool, guard: Call | None = None, retries: int = 0
    ) -> None:
        self.problem, self.skip = problem, skip
        self.loop: Loop | None = None
        self._seeded: SeededCall | None = None
        self._drawer = Drawer(problem) if problem.uncertain else None
        call = guard
        if call is None:
            extras = set_up(problem)
            call = quick_caller(problem, extras)
            self._seeded = SeededCall(problem, call)
            self._seeded_call = with_retries(problem, self._seeded, retries)
            if loop := compiled_loop(problem, extras):
                self.loop = Loop(loop, self._drawer)
        self._quick_call = with_retries(problem, call, retries)
        self._seeds_globals = guard is None
        self._positions = self._seeded.positions if self._seeded else tuple
        self._kept: ExitStack | None = None
        self._rows = problem.space.decode_rows
        #: Room for a piece's generator states, as numbers and as bytes.
        self._words: np.ndarray = np.empty(0)
        self._states: np.ndarray = np.empty(0)
        #: Where the simulator is called: the current folder, as its set-up left that.
        self.folder = current_folder()
        self.piece_seconds = PIECE_SECONDS
        #: Seconds per observation, as last measured.
        self.cost = np.inf
        #: How many observations to ask for at once. A compiled loop cannot watch the clock.
        self.piece_size = problem.block * (1 if self.loop else _PYTHON_CALLS)

    def observe(self, request: Request) -> Outcome:
        """Make at least the request's first observation; with state, all that are allowed."""
        if self.loop is not None:
            outcome = self._from_loop(self.loop, request)
            room = max(self.piece_size, 64 * len(outcome.values))
            fitting = self.piece_seconds * len(outcome.values) / outcome.seconds
            self.piece_size = max(1, min(room, int(fitting), self.loop.most))
        elif self._seeds_globals:
            outcome = self._with_globals_seeded(request)
        else:
            before = self._positions()
            outcome = self._from_python(request, self._quick_call)
            after = self._positions()
            if after != before or outcome.seconds > _FOLDER_SECONDS:
                outcome = self._checked(request, outcome, before, after)
        raise_if_interrupted()  # a call that swallowed it has no true value
        self.cost = outcome.seconds / len(outcome.values)
        return outcome

    def close(self) -> None:
        if self._kept is not None:
            self._kept.close()
            self._kept = None

    def _with_globals_seeded(self, request: Request) -> Outcome:
        """Seed the global generators for each call, until a piece shows that none needs that.

        It takes ten times as long as a bare call.
        """
        assert self._seeded is not None
        if not self._seeded.needed and self.problem.state is None:
            request = request.cut(0, min(request.size, _SEEDED_CALLS * self.problem.block))
        with generator_lock():
            if self._kept is None:
                self._kept = ExitStack()
                self._kept.enter_context(global_generators_kept())
            outcome = self._from_python(request, self._seeded_call)
            self._seeds_globals = self._seeded.needed
            if not self._seeds_globals:
                self.close()
        return outcome

    def _checked(
        self, request: Request, outcome: Outcome, before: Positions, after: Positions
    ) -> Outcome:
        """Make a piece again if it drew from a global generator or left the folder."""
        if self._seeded is None or not (return_to(self.folder) or drew_between(before, after)):
            return outcome
        self._seeded.needed = True
        return self._with_globals_seeded(request)

    def _from_loop(self, loop: Loop, request: Request) -> Outcome:
        """Call a compiled simulator. A failure is repeated from Python, to learn its cause."""
        began = perf_counter()
        if self.problem.state is not None:
            outcome = _carried(loop, request) or self._with_globals_seeded(request)
        elif len(values := loop.values(request)):
            outcome = Outcome(values, {}, {})
        else:
            outcome = self._with_globals_seeded(request.cut(0, 1))
        outcome.seconds = perf_counter() - began
        return outcome

    def _from_python(self, request: Request, call: Call) -> Outcome:
        if self.problem.state is not None:
            return self._in_sequence(request, call)
        began = perf_counter()
        block, deadline = self.problem.block, began + self.piece_seconds
        points, states = self._calls(request)
        collector = Collector(self.problem, request.needs_objective)
        number = float if block == 1 else ()
        values = collector.values
        # `strict` costs time, and so does reaching an array's end, which the list forestalls.
        for address, x in zip(states, points):  # noqa: B905
            try:
                result = call(x, address)
                if isinstance(result, number) and isfinite(result):
                    values.append(result)
                else:
                    collector.add(result)
                    if collector.room < 0:
                        self.piece_size = len(values)  # more points would be prepared in vain
                        break
            except (Exception, SystemExit) as error:
                collector.fail(failure_from(error))
                if not self.skip:
                    break
            if perf_counter() > deadline:
                break
        outcome = collector.outcome()
        outcome.seconds = perf_counter() - began
        return outcome

    def _in_sequence(self, request: Request, call: Call) -> Outcome:
        """Carry the state from each observation to the next; see `Batch` for forks."""
        began = perf_counter()
        points, states = self._calls(request)
        forks = set(request.counts.cumsum().tolist()) if request.fork else ()
        state, cost = deepcopy(request.state), 0
        ends: list[Any] = []
        collector = Collector(self.problem, request.needs_objective)
        for i, x in enumerate(points):
            if i in forks:
                ends.append(state)
                state = deepcopy(request.state)
            spent = 1
            try:
                result, state, spent = read_with_state(call(x, states[i], state))
                collector.add(result)
            except (Exception, SystemExit) as error:
                collector.fail(failure_from(error))
            cost += spent
            if (collector.failures and not self.skip) or cost >= request.allowance:
                break
        outcome = collector.outcome()
        outcome.seconds = perf_counter() - began
        outcome.state, outcome.cost = ends[0] if ends else state, cost
        return outcome

    def _calls(self, r: Request) -> tuple[Any, list[Any]]:
        """Each call's own copy of its point, and its generator state."""
        calls = r.size // self.problem.block
        if self._drawer:
            rows, replications = (each[:: self.problem.block] for each in r.addresses())
            words = states_at(r.key, r.streams[rows], replications // self.problem.block)
            return self._drawer.points(r), words.view(_STATE).ravel().tolist()
        if calls >= _MANY_CALLS and self.problem.block == 1:
            rows, replications = r.addresses()
            words = states_at(r.key, r.streams[rows], replications)
            return self._rows(r.points[rows].astype(float)), words.view(_STATE).ravel().tolist()
        points = np.empty((calls, r.points.shape[1]))
        if len(self._words) != calls:
            self._words = np.empty((calls, STATE_WORDS), np.uint64)
            self._states = self._words.view(_STATE).ravel()
        block = self.problem.block
        _expand(r.key, r.points, r.streams, r.first, r.counts, block, points, self._words)
        return self._rows(points), self._states.tolist()


def _carried(loop: Loop, request: Request) -> Outcome | None:
    """Observe in compiled code. Returns None if that cannot carry the state, or a call fails."""
    if not fits(request.state):
        return None
    ends = request.counts.cumsum().tolist() if request.fork else [request.size]
    states = [request.state.copy() for _ in ends]
    parts = map(request.cut, [0, *ends], ends)
    values = np.concatenate(list(map(loop.values, parts, states)))
    return Outcome(values, {}, {}, state=states[0]) if len(values) == request.size else None


@compiled_when_hot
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
