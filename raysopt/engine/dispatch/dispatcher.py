"""Keeps a cluster busy with whole runs and pieces of batches, and gathers what comes back."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from raysopt.engine.dispatch.capacity import Capacity, demand
from raysopt.engine.dispatch.placement import Placement, task_seconds
from raysopt.engine.dispatch.protocol import Lost, Piece, Task, Workers
from raysopt.engine.in_process import Finished, News
from raysopt.engine.interrupts import raise_if_interrupted
from raysopt.engine.options import Listener, Options
from raysopt.engine.request import Outcome
from raysopt.engine.run import COSTLY_SECONDS, Run, Series
from raysopt.errors import RaysoptError

#: A run on the driver can move to a worker while its observations so far are this few.
_MOVABLE = 100_000
#: Work that loses its worker this often is called under guard, to find the observation to blame.
_LOSSES_BEFORE_GUARD = 2
_MOST_LOSSES = 10
_CHORE_SECONDS = 0.5
_SECONDS_PER_LIVE_RUN = 0.01


class Dispatcher:
    """Sends tasks until every run has finished. A series is known by its index, `s`."""

    def __init__(
        self, series: Sequence[Series], workers: Workers, options: Options, listener: Listener
    ) -> None:
        self._series, self._workers, self._listener = series, workers, listener
        self._deadline, self._late = options.deadline, False
        self._may_move = options.placement == "auto"
        self._placement = Placement(series, options.placement)
        self._capacity = Capacity(workers, options.max_concurrent, options.workers)
        self._needs = [demand({**options.resources, **s.problem.resources}) for s in series]
        self._need_keys = [tuple(needs.items()) for needs in self._needs]
        self._guarded: set[int] = set()  # the ids of the problems that have crashed
        self._flying = 0
        self._flying_of: Counter[int] = Counter()  # by series
        self._whole_tasks: Counter[Any] = Counter()  # of those flying, by what they need
        self._live: dict[Run, int] = {}  # the runs on the driver
        self._pieces_out: Counter[Run] = Counter()
        self._moving: set[Run] = set()  # to a worker, once their pieces are back
        #: Those with pieces to hand out, oldest first, and how much.
        self._ready: dict[Run, int] = {}
        self._wanted = self._out = 0  # observations to hand out, and under way
        #: Observations of unfinished runs, for when a run has to start again elsewhere.
        self._earlier: dict[tuple[int, int], list[pa.Table]] = {}
        self._logs_due = 0.0

    def run(self) -> None:
        chores_due = 0.0
        try:
            for s in self._placement.backlog:
                self._capacity.check(self._series[s].problem.name, self._needs[s])
            while self._placement.backlog or self._live or self._flying:
                raise_if_interrupted()
                self._hand_out()
                if self._flying:
                    self._gather()
                if self._workers.clock() > chores_due or not self._flying:
                    self._chores()
                    chores_due = self._workers.clock() + _CHORE_SECONDS
                    if self._late and self._is_stranded():
                        return
        finally:
            self._workers.cancel()
            for run in self._live:
                self._pass_log(run)
                run.close()
                self._pass_partial(run)

    def _hand_out(self) -> None:
        if not self._late and (self._listener.stopping or self._workers.clock() > self._deadline):
            self._late = True
            self._workers.stop()
        if self._late:
            self._placement.backlog.clear()
            for run in [run for run in self._live if not run.stopped]:
                run.stop()
                self._update(run)
        while self._admit():
            pass
        while self._ready:
            run = next(iter(self._ready))
            s = self._live[run]
            if not self._has_room(s) or self._whole_runs_wait(s):
                return
            size = self._placement.piece_size(s, run.usage, self._wanted, self._out, self._slots(s))
            self._launch(Task(s, Piece(run, *run.take(size))))
            self._update(run)

    def _admit(self) -> bool:
        """Start the next runs of the backlog, if it is their turn."""
        if not self._placement.backlog:
            return False
        s = next(iter(self._placement.backlog))
        slots = self._slots(s)
        if self._placement.goes_whole(s, slots):
            if self._ready or not self._has_room(s):
                return False
            runs = self._placement.take(s, self._placement.runs_per_task(s, slots))
            self._launch(Task(s, runs=runs))
            return True
        # Once their cost is known, the last runs go side by side, so that they end together.
        starving = self._flying + self._wanted < self._capacity.window(self._needs[s])
        known = self._placement.has_seen(s)
        if len(self._live) >= 8 * max(slots, 1) or not (known or starving):
            return False
        [index] = self._placement.take(s, 1)
        run = Run(self._series[s], index, self._earlier_of(s, index))
        run.log_all = self._may_move
        self._live[run] = s
        self._update(run)
        return True

    def _launch(self, task: Task) -> None:
        s = task.s
        crashes = id(self._series[s].problem) in self._guarded
        task.guarded = crashes or task.losses >= _LOSSES_BEFORE_GUARD
        task.seconds = task_seconds(self._slots(s))
        earlier = {run: log for run in task.runs if (log := self._earlier_of(s, run))}
        self._workers.send(task, earlier)
        self._count(task, +1)

    def _count(self, task: Task, change: int) -> None:
        self._flying += change
        self._flying_of[task.s] += change
        if not self._flying_of[task.s]:
            del self._flying_of[task.s]
        if task.piece:
            self._pieces_out[task.piece.run] += change
            self._out += change * task.piece.request.size
        else:
            self._whole_tasks[self._need_keys[task.s]] += change

    def _gather(self) -> None:
        for task, reply in self._workers.replies(_CHORE_SECONDS):
            if isinstance(reply, News):
                self._receive_news(task, reply)
                continue
            self._count(task, -1)
            if isinstance(reply, Lost):
                self._send_again(task, reply)
            elif reply is not None:
                self._receive_piece(task, reply)
                if task.piece and task.piece.run.arrivals:  # before it thinks about the next
                    self._hand_out()

    def _receive_piece(self, task: Task, outcome: Outcome) -> None:
        assert task.piece is not None
        s, (run, number, piece) = task.s, task.piece
        self._placement.measured(s, len(outcome.values), outcome.seconds)
        run.log_all &= run.usage.observations + piece.size < _MOVABLE
        run.log_all &= run.log.series_values < 10 * _MOVABLE
        request, solving = run.request, run.usage.solving
        run.receive(number, piece, outcome)
        if run.crashed:
            self._guarded.add(id(run.problem))
        if run.request is not request:
            self._placement.saw_step(s, run.usage, run.usage.solving - solving)
            movable = run.request and run.log_all and not self._late
            if movable and self._placement.should_move(s, run.usage, self._slots(s)):
                self._moving.add(run)
        self._update(run)

    def _receive_news(self, task: Task, news: News) -> None:
        s = task.s
        for finished in news.finished:
            task.runs.remove(finished.run)
            self._placement.saw_whole_run(s, finished.usage)
            self._finish(s, finished)
            if finished.crashed:
                self._guarded.add(id(self._series[s].problem))
        if news.run is not None:
            self._listener.progressed(s, news.run, news.usage)
            if news.log:
                self._earlier.setdefault((s, news.run), []).append(news.log)
                self._listener.observed(s, news.run, news.log)
            if news.partial:
                self._listener.partial(s, news.run, news.partial)

    def _send_again(self, task: Task, lost: Lost) -> None:
        """Send the work of a lost worker or node again, which costs no budget."""
        task.losses += not lost.with_node
        if task.losses > _MOST_LOSSES:
            raise RaysoptError(
                f"Work on {self._series[task.s].problem.name} lost its worker {task.losses} times. "
                f"If it is short of memory, state that in `resources`. {lost.message}"
            )
        if task.piece and lost.with_node and task.piece.request.state is None:
            # As if it came back empty, so that it is cut anew: the job may be near its end by now.
            self._receive_piece(task, Outcome.blank(0))
        elif task.piece or task.runs:
            self._launch(task)

    def _update(self, run: Run) -> None:
        """Bring the queue in line with what a run on the driver wants now."""
        self._pass_partial(run)
        if run.request is None:
            s = self._leave(run)
            return self._finish(s, Finished.of(run))
        moving = run in self._moving and run.log_all and not self._late
        if moving and not self._pieces_out[run]:  # so that no call is made twice
            run.close()
            return self._placement.put_back(self._leave(run), run.index)
        held = moving or (self._late and run.request.stoppable)
        wanted = 0 if held else run.wanted
        self._wanted += wanted - self._ready.get(run, 0)
        if wanted:
            self._ready[run] = wanted
        else:
            self._ready.pop(run, None)

    def _leave(self, run: Run) -> int:
        self._pass_log(run)
        self._wanted -= self._ready.pop(run, 0)
        self._moving.discard(run)
        del self._pieces_out[run]
        return self._live.pop(run)

    def _finish(self, s: int, finished: Finished) -> None:
        self._earlier.pop((s, finished.run), None)
        self._placement.unfinished -= 1
        self._listener.finished(s, finished)

    def _chores(self) -> None:
        slots = max(map(self._slots, self._flying_of), default=None)
        if self._workers.clock() >= self._logs_due:
            for run, s in self._live.items():
                self._pass_log(run)
                self._listener.progressed(s, run.index, run.usage)
            # Each takes about a millisecond, and there may be thousands.
            self._logs_due = self._workers.clock() + _SECONDS_PER_LIVE_RUN * len(self._live)
        for s in self._flying_of:
            self._capacity.check(self._series[s].problem.name, self._needs[s])
        self._listener.tick(slots, self._flying)

    def _pass_log(self, run: Run) -> None:
        if log := run.take_log():
            s = self._live[run]
            if run.log_all:
                self._earlier.setdefault((s, run.index), []).append(log)
            is_costly = run.usage.simulating > run.usage.simulated * COSTLY_SECONDS
            if is_costly or run.arrivals or not run.log_all:
                self._listener.observed(s, run.index, log)

    def _pass_partial(self, run: Run) -> None:
        if run.partial:
            self._listener.partial(self._live[run], run.index, run.take_partial())

    def _earlier_of(self, s: int, run: int) -> pa.Table | None:
        logs = [self._listener.earlier(s, run), *self._earlier.get((s, run), [])]
        return pa.concat_tables(filter(None, logs)) if any(logs) else None

    def _slots(self, s: int) -> int:
        return self._capacity.slots(self._needs[s])

    def _is_stranded(self) -> bool:
        """Whether all that is left waits for a node to join."""
        return bool(self._flying) and not any(map(self._slots, self._flying_of))

    def _has_room(self, s: int) -> bool:
        return self._flying < self._capacity.window(self._needs[s])

    def _whole_runs_wait(self, s: int) -> bool:
        """Whether whole runs are queued. Behind a stream of pieces, Ray would start them last."""
        return self._whole_tasks[self._need_keys[s]] >= max(self._slots(s), 1)
