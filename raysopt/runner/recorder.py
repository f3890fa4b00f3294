"""Listens to the engine, and writes what it hears to the results folder every few seconds."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from raysopt.engine.in_process import Finished
from raysopt.engine.run import Usage
from raysopt.errors import warn
from raysopt.procedures.record import RunRows
from raysopt.procedures.repeats import KEPT
from raysopt.redaction import redacted_bytes
from raysopt.runner.growing import Growing, check_fits_in_memory, unstored
from raysopt.runner.kind import Todo
from raysopt.runner.live import Live
from raysopt.runner.progress import Progress
from raysopt.runner.remarks import starved
from raysopt.runner.side_effects import SideEffects
from raysopt.store.aside import set_runs_aside
from raysopt.store.description import StoredProgress, pairs_of
from raysopt.store.journal import Journal, owner_of
from raysopt.store.layout import FAILURES, run_folder, safe_path
from raysopt.store.requests import take_request
from raysopt.store.rows import keyed, table_of, with_key
from raysopt.store.schema import Key, storable
from raysopt.store.writer import Writer

SAVE_SECONDS = 3.0
_MOST_HELD_ROWS = 50_000
_UNSAVED_WARNING_SECONDS = 60.0


class _Held(NamedTuple):
    """A run that has ended, or its results so far, until they are committed."""

    todo: Todo
    key: Key
    record: RunRows


class Recorder:
    """The engine's `Listener`. Without a journal, the results stay in memory."""

    def __init__(
        self,
        todo: Sequence[Todo],
        writer: Writer,
        progress: Progress,
        journal: Journal | None,
        side_effects: SideEffects | None,
    ) -> None:
        self._todo, self._writer, self._progress = todo, writer, progress
        self._journal, self._side_effects = journal, side_effects
        self._pairs = pairs_of(writer.description)
        self._held: dict[Key, _Held] = {}
        self._growing = Growing(writer)
        self._held_rows = 0
        self._journal_due = self._commit_due = time.monotonic() + SAVE_SECONDS
        self._ticked = self._requests_due = time.monotonic()
        self._live = Live(shows_answers=any(item.pair.kind.recommends for item in todo))
        self._counted: dict[tuple[int, int], tuple[float, float]] = {}
        self._warned: set[Any] = set()
        #: Whether the user has asked the job to end now, as at max_time.
        self.stopping = False
        #: False after a failed write, which leaves the writer ahead of the folder.
        self.can_save = True
        #: The simulator's own exception, from the first run that failed in this process.
        self.cause: BaseException | None = None

    def earlier(self, series: int, run: int) -> pa.Table | None:
        todo = self._todo[series]
        journalled = self._journal and self._journal.earlier.get(self._owner(todo, run))
        logs = [log for log in (todo.stored, journalled) if log]
        if not logs:
            return None
        log = pa.concat_tables(logs)
        return log if todo.series.skip else log.filter(pc.field("failure").is_null())

    def observed(self, series: int, run: int, log: pa.Table) -> None:
        if self._journal:
            self._journal.add(self._owner(self._todo[series], run), log)

    def _owner(self, todo: Todo, run: int) -> str:
        return owner_of(self._pairs[todo.pair.labels], run)

    def partial(self, series: int, run: int, results: list[RunRows]) -> None:
        todo = self._todo[series]
        key = (*todo.pair.labels, run)
        for record in results:
            if record.observations and self._journal is None:
                check_fits_in_memory(todo, record.observations)
            with _uninterrupted():
                self._writer.confirm_lease()
                self.can_save = False
                self._live.count_failures(self._growing.add(todo, key, record))
                self.can_save = True
                if record.points:
                    self._keep_samples(todo, record)
                    self._held[key] = _Held(todo, key, replace(record, observations=None))

    def progressed(self, series: int, run: int, usage: Usage) -> None:
        self._count_time(series, run, usage)
        self._progress.update(series, run, usage)
        self._live.update(self._todo[series].pair.labels, run, usage.so_far)

    def finished(self, series: int, finished: Finished) -> None:
        todo, record, usage = self._todo[series], finished.result, finished.usage
        if not record.rescored:
            record.run["seconds"] = usage.simulating + usage.solving
        self._count_time(series, finished.run, usage)
        del self._counted[series, finished.run]
        self.cause = self.cause or record.cause
        self._remark(todo, finished)
        self._keep_samples(todo, record)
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
        self._progress.stop(series, finished.run, finished.usage, max(made, before))
        if made >= before:
            return self._hold(todo, finished)
        self._warn_once(
            "behind",
            f"A run of {todo.pair.labels[1]} did not get as far as before, so its earlier result "
            "stays. Cheap observations are made again rather than stored: allow more time.",
        )

    def _hold(self, todo: Todo, finished: Finished) -> None:
        record = finished.result
        key = (*todo.pair.labels, finished.run)
        self._held[key] = _Held(todo, key, record)
        self._held_rows += 1 + len(record.trace) + len(record.observations or ())
        if self._held_rows > _MOST_HELD_ROWS:
            self.save()

    def _keep_samples(self, todo: Todo, record: RunRows) -> None:
        problem = self._writer.description["problems"][todo.pair.labels[0]]
        if record.samples and len(kept := problem.get("samples", [])) < KEPT:
            samples = storable(record.samples)
            problem["samples"] = [*kept, *(s for s in samples if s not in kept)][:KEPT]

    def tick(self, slots: int | None, busy: int = 1) -> None:
        now, spent = time.monotonic(), self._writer.description["time"]
        self._live.workers = self._live.workers if slots is None else slots
        self._live.busy = min(busy, slots or 0)
        spent["elapsed"] += now - self._ticked
        spent["available"] += (now - self._ticked) * self._live.workers
        self._ticked = now
        self._progress.show()
        if self._journal is None:
            return self._warn_if_long()
        if now > self._requests_due:
            self._heed_request()
        if now > self._commit_due:
            self.save()
        elif now > self._journal_due:
            with _uninterrupted():
                self._writer.confirm_lease()
                self._journal.flush()
            self._journal_due = now + SAVE_SECONDS

    def _heed_request(self) -> None:
        began = time.monotonic()
        request = take_request(self._writer.folder)
        if request == "now":
            raise KeyboardInterrupt
        self.stopping |= request == "finish"
        self._requests_due = began + max(0.5, 50 * (time.monotonic() - began))

    def save(self, state: str = "running") -> None:
        with _uninterrupted():
            began, writer, journal = time.monotonic(), self._writer, self._journal
            writer.confirm_lease()
            if journal:  # first, in case the disk has room for this alone
                journal.flush()
            self.can_save = False
            self._write_held()
            writer.compact(fully=bool(journal) and state in ("done", "stopped"))
            self._describe(state)
            writer.commit()
            held, self._held, self._held_rows, self.can_save = self._held, {}, 0, True
            if journal:
                for todo, key, record in held.values():
                    if record.run["status"] == "done":
                        journal.forget(self._owner(todo, key[2]))
                    elif record.offset is not None and todo.pair.description["record"] == "all":
                        is_needed = partial(unstored, points=record.points)
                        journal.prune(self._owner(todo, key[2]), is_needed)
                journal.flush()
            now = time.monotonic()
            self._journal_due = now + SAVE_SECONDS
            self._commit_due = now + max(SAVE_SECONDS, 10 * (now - began))

    def _write_held(self) -> None:
        held, writer = list(self._held.values()), self._writer
        if not held:
            return
        self._remove_replaced()
        rows = {
            "runs": [(key, record.run) for _, key, record in held],
            "trace": [(key, row) for _, key, record in held for row in record.trace],
            "points": [(key, row) for _, key, record in held for row in record.points],
        }
        for table, some in rows.items():
            if some:
                writer.add(table, table_of(some, table))
        for _, key, record in held:
            if record.point_table is not None:
                writer.add("points", keyed(record.point_table, key))
        logs = []
        for todo, key, record in held:
            if record.offset is not None:
                self._growing.add(todo, key, record)
            elif record.observations:
                logs.append(with_key(record.observations, key))
        if logs:
            writer.add("observations", pa.concat_tables(logs))
        for _, key, record in held:
            for name, data in record.files.items():
                top, _, path = name.partition("/")
                shown = redacted_bytes(data, writer.secrets) if top == FAILURES else data
                writer.folder.write(f"{top}/{run_folder(*key)}/{safe_path(path)}", shown)

    def _remove_replaced(self) -> None:
        replaced: list[Key] = []
        grown: list[Key] = []
        spoilt = []
        for todo, key, record in self._held.values():
            stored = todo.stored_run(key[2])
            if stored is not None or key in self._growing:
                (replaced if record.offset is None else grown).append(key)
            is_lost = record.run["status"] == "failed" and not (todo.adds or key in self._growing)
            if stored is not None and stored["done"] and is_lost:
                spoilt.append(key)
        if spoilt:
            place = set_runs_aside(self._writer, spoilt, "replaced")
            warn(
                "Adding to finished runs has failed. They are set aside as they were, in "
                f"{self._writer.folder.location}/{place}."
            )
        rescored = [key for _, key, record in self._held.values() if record.rescored]
        self._writer.remove(replaced, but_search=rescored)
        self._writer.remove(grown, tables=["runs", "points"])

    def _describe(self, state: str) -> None:
        progress = StoredProgress(state=state) | self._progress.numbers()
        progress |= self._live.numbers(state)
        if self.stopping:
            progress["asked_to_stop"] = True
        self._writer.description["progress"] = progress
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


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the writing is done, so that what follows it can write again."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    kinds = [kind for kind in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(kind) is not None]
    earlier = {kind: signal.signal(kind, lambda number, _: caught.append(number)) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in earlier.items():
            signal.signal(kind, handler)
        if caught:
            signal.raise_signal(caught[0])
