"""Writes runs to the results folder, and their costly observations to its journal."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.errors import RaysoptError, warn
from raysopt.procedures.record import RunRows
from raysopt.procedures.repeats import KEPT
from raysopt.redaction import redacted_bytes
from raysopt.runner.kind import Todo
from raysopt.store.aside import set_runs_aside
from raysopt.store.description import pairs_of
from raysopt.store.journal import Journal, owner_of
from raysopt.store.layout import FAILURES, run_folder, safe_path
from raysopt.store.parts import sizes_of
from raysopt.store.rows import keyed, table_of, with_key
from raysopt.store.schema import Key, matrix_from, storable
from raysopt.store.writer import Writer
from raysopt.system import memory_bytes


class Saver:
    """Holds runs until the next `commit`. Without a journal, the results stay in memory."""

    def __init__(self, writer: Writer, journal: Journal | None) -> None:
        self.writer, self.journal = writer, journal
        self._pairs = pairs_of(writer.description)
        #: The runs that have ended, and the results so far of those that hand them on.
        self._held: dict[Key, tuple[Todo, RunRows]] = {}
        self.held_rows = 0
        #: How many observations each of the latter has added.
        self._appended: dict[Key, int] = {}
        #: False after a failed write, which leaves the writer ahead of the folder.
        self.can_save = True

    def earlier(self, todo: Todo, run: int) -> pa.Table | None:
        """A run's stored and journalled observations, for it to replay."""
        journalled = self.journal and self.journal.earlier.get(self._owner(todo, run))
        logs = [log for log in (todo.stored, journalled) if log]
        if not logs:
            return None
        log = pa.concat_tables(logs)
        return log if todo.series.skip else log.filter(pc.field("failure").is_null())

    def add_to_journal(self, todo: Todo, run: int, log: pa.Table) -> None:
        if self.journal:
            self.journal.add(self._owner(todo, run), log)

    def flush_journal(self) -> None:
        with _uninterrupted():
            self.writer.confirm_lease()
            if self.journal:
                self.journal.flush()

    def keep_samples(self, todo: Todo, record: RunRows) -> None:
        problem = self.writer.description["problems"][todo.pair.labels[0]]
        if record.samples and len(kept := problem.get("samples", [])) < KEPT:
            samples = storable(record.samples)
            problem["samples"] = [*kept, *(s for s in samples if s not in kept)][:KEPT]

    def hold(self, todo: Todo, run: int, record: RunRows) -> None:
        self._held[*todo.pair.labels, run] = todo, record
        self.held_rows += 1 + len(record.trace) + len(record.observations or ())

    def add_partial(self, todo: Todo, run: int, record: RunRows) -> pa.Table | None:
        """Take a run's results so far. Returns the observations that are new."""
        if record.observations and self.journal is None:
            _check_fits_in_memory(todo, record.observations)
        key = (*todo.pair.labels, run)
        with _uninterrupted():
            self.writer.confirm_lease()
            self.can_save = False
            rows = self._append(todo, key, record)
            self.can_save = True
            if record.points:
                self.keep_samples(todo, record)
                self._held[key] = todo, replace(record, observations=None)
        return rows

    def commit(self, describe: Callable[[], None], is_last: bool) -> None:
        """`describe` brings study.json up to date, once the rows are written."""
        with _uninterrupted():
            self.flush_journal()  # first, in case the disk has room for this alone
            self.can_save = False
            self._remove_replaced()
            self._write_held()
            self.writer.compact(fully=bool(self.journal) and is_last)
            describe()
            self.writer.commit()
            held, self._held, self.held_rows, self.can_save = self._held, {}, 0, True
            if journal := self.journal:
                for (*_, run), (todo, record) in held.items():
                    if record.run["status"] == "done":
                        journal.forget(self._owner(todo, run))
                    elif record.offset is not None and todo.pair.description["record"] == "all":
                        is_needed = partial(_unstored, points=record.points)
                        journal.prune(self._owner(todo, run), is_needed)
                journal.flush()

    def _owner(self, todo: Todo, run: int) -> str:
        return owner_of(self._pairs[todo.pair.labels], run)

    def _append(self, todo: Todo, key: Key, record: RunRows) -> pa.Table | None:
        """Returns the rows that are new. A run that started again elsewhere repeats its first."""
        assert record.offset is not None
        if key not in self._appended:
            stored = todo.stored_run(key[2])
            if stored is not None and not todo.adds:
                self.writer.remove([key], tables=["observations"])
            elif stored is not None and stored["failed"] and not todo.series.skip:
                self.writer.remove_failures(key)
            self._appended[key] = 0
        if not record.observations:
            return None
        rows = record.observations.slice(self._appended[key] - record.offset)
        self.writer.append(key, with_key(rows, key))
        self._appended[key] += len(rows)
        return rows

    def _remove_replaced(self) -> None:
        replaced: list[Key] = []
        grown: list[Key] = []
        spoilt = []
        for key, (todo, record) in self._held.items():
            stored = todo.stored_run(key[2])
            if stored is not None or key in self._appended:
                (replaced if record.offset is None else grown).append(key)
            is_lost = record.run["status"] == "failed" and not (todo.adds or key in self._appended)
            if stored is not None and stored["done"] and is_lost:
                spoilt.append(key)
        if spoilt:
            place = set_runs_aside(self.writer, spoilt, "replaced")
            warn(
                "Adding to finished runs has failed. They are set aside as they were, in "
                f"{self.writer.folder.location}/{place}."
            )
        rescored = [key for key, (_, record) in self._held.items() if record.rescored]
        self.writer.remove(replaced, but_search=rescored)
        self.writer.remove(grown, tables=["runs", "points"])

    def _write_held(self) -> None:
        writer, records = self.writer, [(key, record) for key, (_, record) in self._held.items()]
        rows = {
            "runs": [(key, record.run) for key, record in records],
            "trace": [(key, row) for key, record in records for row in record.trace],
            "points": [(key, row) for key, record in records for row in record.points],
        }
        for table, some in rows.items():
            if some:
                writer.add(table, table_of(some, table))
        logs = []
        for key, (todo, record) in self._held.items():
            if record.point_table is not None:
                writer.add("points", keyed(record.point_table, key))
            if record.offset is not None:
                self._append(todo, key, record)
            elif record.observations:
                logs.append(with_key(record.observations, key))
            for name, data in record.files.items():
                top, _, path = name.partition("/")
                is_masked = top == FAILURES or b"\0" not in data  # a mask would spoil a binary file
                shown = redacted_bytes(data, writer.secrets) if is_masked else data
                writer.folder.write(f"{top}/{run_folder(*key)}/{safe_path(path)}", shown)
        if logs:
            writer.add("observations", pa.concat_tables(logs))


def _check_fits_in_memory(todo: Todo, rows: pa.Table) -> None:
    """Refuse a run without a folder, if its first rows show that its series are too large."""
    values = todo.series.observations * sizes_of(rows).mean()
    if rows["series"].null_count < len(rows) and 8 * values > memory_bytes() / 3:
        raise RaysoptError(
            f"The series would have about {values:.1e} values in all, which is too many to hold "
            "in memory. Give the job a folder, such as out='results/mine'."
        )


def _unstored(journalled: pa.Table, points: list[dict[str, Any]]) -> np.ndarray:
    """Which of a run's journalled rows are beyond the replications that its points have stored."""
    stored = {np.asarray(row["x"]).tobytes(): row["n"] for row in points}
    counts = [stored.get(x.tobytes(), 0) for x in matrix_from(journalled["x"])]
    return journalled["replication"].to_numpy() >= counts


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
