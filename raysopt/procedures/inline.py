"""Lets a compiled solver call a cheap simulator itself, a stretch at a time."""

from time import perf_counter

import numpy as np

from raysopt.engine.kernels import fits
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import COSTLY_SECONDS, Run
from raysopt.model.jit import compiled_when_hot
from raysopt.model.solving.batch import Batch, fill_means
from raysopt.model.solving.buffers import Buffers
from raysopt.model.solving.kernel import make_kernel
from raysopt.model.solving.search import NEXT_STREAM, PAUSE_AT, SPENT, Search
from raysopt.model.solving.session import Session

#: The engine is entered this often, for progress, `max_time` and Ctrl-C.
_STRETCH_SECONDS = 0.25


class Inline:
    """Gives a compiled solver the simulator, unless calls are recorded, journalled or skipped."""

    def __init__(
        self, run: Run, search: Search, key: np.ndarray, state: object, watched: bool
    ) -> None:
        self._run, self._search, self._key, self._stretch = run, search, key, 0
        self._ledger = search.ledger.data
        self._requests: dict[bytes, Request] = {}
        #: What a Python simulator gave for the next batch, if that is for the engine to see.
        self.begun: Outcome | None = None
        problem, simulator = run.problem, run.simulator
        if simulator is None or watched or run.skip or search.block > 1:
            return
        if simulator.loop and not problem.uncertain and (problem.state is None or fits(state)):
            carried = state if isinstance(state, np.ndarray) else np.empty(0)
            search.kernel = make_kernel(
                simulator.loop.compiled, key, search.space.dimension, carried
            )
        elif problem.state is None:
            search.shortcut = self._observe_in_python

    def ask(self, session: Session) -> Batch | None:
        run, usage = self._run, self._run.usage
        if not (self._search.kernel or self._search.shortcut):
            return session.ask()
        assert run.simulator is not None
        if run.simulator.cost >= COSTLY_SECONDS:
            return session.ask()
        self._stretch = self._stretch or int(_STRETCH_SECONDS / run.simulator.cost)
        before, began = session.observations, perf_counter()
        batch = session.ask(self._stretch)
        if made := session.observations - before:
            seconds = perf_counter() - began
            fitting = int(_STRETCH_SECONDS * made / seconds) + 1
            self._stretch = min(64 * self._stretch, fitting, 2**40)
            usage.observations += made
            usage.simulated += made
            usage.simulating += seconds
            usage.solving -= seconds
            run.replay = None  # observations this cheap are simply made again
        return batch

    def carry(self, state: object) -> object:
        """The state to go on from. Compiled code keeps it in one array."""
        if self._search.kernel is None:
            return state
        self._search.kernel.state[:] = state
        return self._search.kernel.state

    def _observe_in_python(self, buffers: Buffers) -> bool:
        """Observe as `waiting` does with a compiled simulator. Returns whether it did."""
        run, ledger = self._run, self._ledger
        request = self._requests.get(buffers.pending.tobytes()) or self._new_request(buffers)
        assert run.simulator is not None
        size, n = request.size, len(request.counts)
        if ledger[SPENT] + size > ledger[PAUSE_AT] or size > run.simulator.piece_size:
            return False
        if run.replay is not None and run.replay.has_unused:  # no call of Python is made twice
            return False
        _number_streams(buffers.groups, ledger[NEXT_STREAM], request.streams)
        outcome = run.simulator.observe(request)
        if outcome.failures or len(outcome.values) < size or run.simulator.cost >= COSTLY_SECONDS:
            self.begun = outcome
            return False
        fill_means(outcome.values, request.counts, buffers.sign, buffers.means)
        ledger[SPENT] += size
        ledger[NEXT_STREAM] += n
        return True

    def _new_request(self, buffers: Buffers) -> Request:
        n, replications = buffers.pending.tolist()
        if len(self._requests) > 100:
            self._requests.clear()
        zeros = np.zeros(n, np.int64)
        request = Request(
            "search",
            self._key,
            buffers.points[:n],
            zeros.copy(),
            zeros,
            zeros + replications,
            n * replications,
        )
        return self._requests.setdefault(buffers.pending.tobytes(), request)


@compiled_when_hot
def _number_streams(groups: np.ndarray, first: int, streams: np.ndarray) -> None:
    for i in range(len(streams)):
        streams[i] = first + groups[i]
