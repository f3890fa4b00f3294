"""A simulated cluster and clock, for the real dispatcher to keep busy.

An observation of the point x takes x[0] seconds. Tasks wait in one queue and start in order. The
driver is one thread, which pays for each task what benchmarks/driver.py measured on real Ray.
"""

import heapq
import itertools
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from raysopt.engine.dispatch.protocol import Lost
from raysopt.engine.in_process import Finished, News
from raysopt.engine.request import Outcome
from raysopt.engine.run import Usage
from raysopt.engine.simulator import PIECE_SECONDS
from raysopt.store.schema import LOG

# Seconds of the driver's CPU, with 20,000 tasks queued: docs/cluster.md has the rates.
PIECE = 1 / 450
TASK_OF_RUNS = 1 / 190
FINISHED_RUN = 1 / 6_800
OBSERVATION = 1 / 290_000
#: A core stands idle for a round trip between two tasks.
ROUND_TRIP = 0.002
#: How long Ray takes to notice a dead node, and how long its replacement takes to join.
NOTICED, REPLACED = 30.0, 120.0
NODE_CORES = 50

_ROWS = pa.table([pa.nulls(100_000, field.type) for field in LOG], schema=LOG)


@dataclass(eq=False)
class Core:
    #: What it still has to load before its first task.
    loading: float
    task: object = None
    alive: bool = True


class SimulatedWorkers:
    """Every `loss_every` seconds a node dies. With `own_time`, the real time that the dispatcher
    takes here is charged as well, although the measured costs include some of it."""

    embedded = False

    def __init__(self, cores, series, loading=0.0, loss_every=None, own_time=False):
        self._series, self._loading, self._own_time = series, loading, own_time
        self.now = 0.0
        #: The driver's seconds of work, the cores' seconds of life, and the tasks sent.
        self.driving = self.available = self.tasks = 0
        self._events, self._order = [], itertools.count()
        self._queue, self._idle, self._replies = deque(), deque(), deque()
        self._nodes, self._names = {}, itertools.count()
        self._counted_to = 0.0
        self._rng = np.random.default_rng(0)
        for first in range(0, cores, NODE_CORES):
            self._join(0.0, min(NODE_CORES, cores - first))
        if loss_every:
            self._at(loss_every, self._lose_node, loss_every)
        self._left_at = time.process_time()

    def clock(self):
        if self._own_time:
            self._charge(time.process_time() - self._left_at)
            self._left_at = time.process_time()
        return self.now

    def nodes(self):
        return [{"CPU": len(cores)} for cores in self._nodes.values()]

    def send(self, task, earlier):
        self.clock()
        self._charge((PIECE if task.piece else TASK_OF_RUNS) / 2)
        self._advance()
        self.tasks += 1
        self._queue.append((task, {run: len(log) for run, log in earlier.items()}))
        self._start_tasks(self.now)
        self._left_at = time.process_time()

    def replies(self, timeout):
        end = self.clock() + timeout
        self._advance()
        while not self._replies and self.now < end:
            self.now = min(self._events[0][0], end) if self._events else end
            self._advance()
        self._left_at = time.process_time()
        for _ in range(len(self._replies)):
            task, reply, cost = self._replies.popleft()
            self._charge(cost)
            yield task, reply

    def stop(self):
        raise AssertionError("Simulated jobs have no deadline.")

    def cancel(self):
        self._advance()
        self._count_cores(self.now)

    def _charge(self, seconds):
        self.now += seconds
        self.driving += seconds

    def _at(self, when, action, *arguments):
        heapq.heappush(self._events, (when, next(self._order), action, arguments))

    def _advance(self):
        while self._events and self._events[0][0] <= self.now:
            when, _, action, arguments = heapq.heappop(self._events)
            action(when, *arguments)

    def _start_tasks(self, now):
        while self._queue and self._idle:
            core = self._idle.popleft()
            if core.alive:
                core.task, known = self._queue.popleft()
                start, core.loading = now + ROUND_TRIP + core.loading, 0.0
                work = self._piece(core.task) if core.task.piece else self._runs(core.task, known)
                self._go_on(start, core, work)

    def _go_on(self, now, core, work):
        """`work` yields the seconds until its next reply, the reply, and the driver's cost."""
        if step := next(work, None):
            self._at(now + step[0], self._reply, core, work, *step[1:])
        else:
            core.task = None
            self._idle.append(core)
            self._start_tasks(now)

    def _reply(self, now, core, work, reply, cost):
        if core.alive:
            self._replies.append((core.task, reply, cost))
            self._go_on(now, core, work)

    def _piece(self, task):
        request = task.piece.request
        ends = request.points[:, 0].repeat(request.counts).cumsum()
        made = min(len(ends), 1 + ends.searchsorted(max(PIECE_SECONDS, 2 * task.seconds)))
        seconds = float(ends[made - 1])
        yield seconds, Outcome(np.zeros(made), {}, {}, seconds), PIECE / 2 + made * OBSERVATION

    def _runs(self, task, known):
        quiet = max(PIECE_SECONDS, 2 * task.seconds)
        search = self._series[task.s].procedure
        finished = []
        for run in list(task.runs):
            cost, new = search.cost(run), search.budget - known.get(run, 0)
            steps, left = search.budget // search.width, new
            usage = Usage(search.budget, new, new * cost, 0.0, steps, search.budget)
            while left:  # news when it is due, and with the rest of the journal at the run's end
                made = min(left, int(quiet / cost) + 1)
                left -= made
                news = News(finished, run, usage, _ROWS.slice(0, made))
                yield made * cost, news, PIECE + made * OBSERVATION + len(finished) * FINISHED_RUN
                finished = []
            finished.append(Finished(run, None, usage, False, False))
        yield 0.0, News(finished), len(finished) * FINISHED_RUN
        yield 0.0, None, TASK_OF_RUNS / 2

    def _join(self, now, size):
        self._count_cores(now)
        name = next(self._names)
        self._nodes[name] = [Core(self._loading) for _ in range(size)]
        self._idle.extend(self._nodes[name])
        self._start_tasks(now)

    def _lose_node(self, now, period):
        self._count_cores(now)
        cores = self._nodes.pop(self._rng.choice(list(self._nodes)))
        for core in cores:
            core.alive = False
            if core.task:
                self._at(now + NOTICED, self._report_loss, core.task)
        self._at(now + REPLACED, self._join, len(cores))
        self._at(now + period, self._lose_node, period)

    def _report_loss(self, now, task):
        self._replies.append((task, Lost("The node died.", with_node=True), PIECE / 2))

    def _count_cores(self, now):
        self.available += (now - self._counted_to) * sum(map(len, self._nodes.values()))
        self._counted_to = now
