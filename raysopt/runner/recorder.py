"""Listens to the engine: keeps a job's progress and times, and saves every few seconds."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from raysopt.engine.in_process import Finished
from raysopt.engine.run import Usage
from raysopt.errors import warn
from raysopt.procedures.record import RunRows
from raysopt.runner.kind import Todo
from raysopt.runner.live import Live
from raysopt.runner.progress import Progress
from raysopt.runner.remarks import starved
from raysopt.runner.saver import Saver
from raysopt.runner.side_effects import SideEffects
from raysopt.store.description import StoredProgress, pairs_of
from raysopt.store.lease import take_request

SAVE_SECONDS = 3.0
_MOST_HELD_ROWS = 50_000
_UNSAVED_WARNING_SECONDS = 60.0


class Recorder:
    """The engine's `Listener`."""

    def __init__(
        self,
        todo: Sequence[Todo],
        saver: Saver,
        progress: Progress,
        side_effects: SideEffects | None,
    ) -> None:
        self._todo, self._saver, self._progress = todo, saver, progress
        self._description, self._side_effects = saver.writer.description, side_effects
        self._pairs = pairs_of(self._description)
        self._journal_due = self._commit_due = time.monotonic() + SAVE_SECONDS
        self._ticked = self._requests_due = time.monotonic()
        self._live = Live(shows_answers=any(item.pair.kind.recommends for item in todo))
        self._counted: dict[tuple[int, int], tuple[float, float]] = {}
        self._warned: set[Any] = set()
        #: Whether the user has asked the job to end now, as at max_time.
        self.stopping = False
        #: The simulator's own exception, from the first run that failed in this process.
        self.cause: BaseException | None = None

    def earlier(self, series: int, run: int) -> pa.Table | None:
        return self._saver.earlier(self._todo[series], run)

    def observed(self, series: int, run: int, log: pa.Table) -> None:
        self._saver.add_to_journal(self._todo[series], run, log)

    def partial(self, series: int, run: int, results: list[RunRows]) -> None:
        for record in results:
            self._live.count_failures(self._saver.add_partial(self._todo[series], run, record))

    def progressed(self, series: int, run: int, usage: Usage) -> None:
        self._count_time(series, run, usage)
        self._progress.forecast.update(series, run, usage)
        self._live.update(self._todo[series].pair.labels, run, usage.so_far)

    def finished(self, series: int, finished: Finished) -> None:
        todo, record, usage = self._todo[series], finished.result, finished.usage
        if not record.rescored:
            record.run["seconds"] = usage.simulating + usage.solving
        self._count_time(series, finished.run, usage)
        del self._counted[series, finished.run]
        self.cause = self.cause or record.cause
        self._remark(todo, finished)
        self._saver.keep_samples(todo, record)
        self._live.finish(todo.pair.labels, finished.run, record.observations)
        if record.run["status"] == "stopped":
            self._stopped(series, finished)
        else:
            self._progress.finish(series, finished.run, usage, record.run["status"])
            self._hold(todo, finished)

    def _count_time(self, series: int, run: int, usage: Usage) -> None:
        """As it passes, so that a kill does not make a costly model look cheap."""
        times = self._pairs[self._todo[series].pair.labels]["time"]
        before = self._counted.get((series, run), (0.0, 0.0))
        times["simulating"] += max(usage.simulating - before[0], 0)
        times["solving"] += max(usage.solving - before[1], 0)
        self._counted[series, run] = usage.simulating, usage.solving

    def _stopped(self, series: int, finished: Finished) -> None:
        todo, made = self._todo[series], finished.result.run["observations"]
        if self.stopping:
            finished.result.run["ended_by"] = "stop"
        stored = todo.stored_run(finished.run)
        before = 0 if stored is None or stored["failed"] else int(stored["observations"])
        reached = replace(finished.usage, observations=max(made, before))
        self._progress.forecast.update(series, finished.run, reached)  # it still counts as left
        if made >= before:
            return self._hold(todo, finished)
        self._warn_once(
            "behind",
            f"A run of {todo.pair.labels[1]} did not get as far as before, so its earlier result "
            "stays. Cheap observations are made again rather than stored: allow more time.",
        )

    def _hold(self, todo: Todo, finished: Finished) -> None:
        self._saver.hold(todo, finished.run, finished.result)
        if self._saver.held_rows > _MOST_HELD_ROWS:
            self.save()

    def tick(self, slots: int | None, busy: int = 1) -> None:
        now, spent = time.monotonic(), self._description["time"]
        self._live.workers = self._live.workers if slots is None else slots
        self._live.busy = min(busy, slots or 0)
        spent["elapsed"] += now - self._ticked
        spent["available"] += (now - self._ticked) * self._live.workers
        self._ticked = now
        self._progress.show()
        if self._saver.journal is None:
            return self._warn_if_long()
        if now > self._requests_due:
            self._heed_request()
        if now > self._commit_due:
            self.save()
        elif now > self._journal_due:
            self._saver.flush_journal()
            self._journal_due = now + SAVE_SECONDS

    def _heed_request(self) -> None:
        began = time.monotonic()
        request = take_request(self._saver.writer.folder)
        if request == "now":
            raise KeyboardInterrupt
        self.stopping |= request == "finish"
        self._requests_due = began + max(0.5, 50 * (time.monotonic() - began))

    def save(self, state: str = "running") -> None:
        began = time.monotonic()
        self._saver.commit(partial(self._describe, state), is_last=state in ("done", "stopped"))
        now = time.monotonic()
        self._journal_due = now + SAVE_SECONDS
        self._commit_due = now + max(SAVE_SECONDS, 10 * (now - began))

    def _describe(self, state: str) -> None:
        progress = StoredProgress(state=state) | self._progress.numbers()
        progress |= self._live.numbers(state)
        if self.stopping:
            progress["asked_to_stop"] = True
        self._description["progress"] = progress
        if self._side_effects:
            self._side_effects.note(ended=state != "running")
        if state == "done":
            for pair in self._pairs.values():
                pair.pop("redoing", None)

    def _warn_if_long(self) -> None:
        elapsed = self._progress.elapsed  # an early forecast is mostly the cost of starting
        forecast = min(elapsed + (self._progress.remaining or 0), 3 * elapsed)
        if forecast > _UNSAVED_WARNING_SECONDS:
            self._warn_once(
                "unsaved",
                "This is taking a while, and without out= it cannot be resumed if it is "
                "interrupted. Give it a folder, such as out='results/mine'.",
            )

    def _remark(self, todo: Todo, finished: Finished) -> None:
        problem, solver = todo.pair.labels
        row = finished.result.run
        if finished.diverged:
            self._warn_once(
                "diverged",
                f"On resuming, {solver} asked for other points of {problem} than before: the "
                "platform or a library may differ. It carries on from where they part.",
            )
        if (
            row["status"] == "done"
            and row.get("ended_by") != "target"  # which its history had reached already
            and finished.result.trace
            and not finished.result.trace[-1]["spent"]
            and todo.pair.labels not in self._warned
        ):
            self._warn_once(todo.pair.labels, starved(todo.pair))

    def _warn_once(self, topic: Any, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)
