"""Stores the observations of runs that hand them on as they come."""

from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.errors import RaysoptError
from raysopt.procedures.record import RunRows
from raysopt.runner.kind import Todo
from raysopt.store.parts import sizes_of
from raysopt.store.rows import with_key
from raysopt.store.schema import Key, matrix_from
from raysopt.store.writer import Writer
from raysopt.system import memory_bytes


class Growing:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        #: How many rows each run has added.
        self._added: dict[Key, int] = {}

    def __contains__(self, key: Key) -> bool:
        return key in self._added

    def add(self, todo: Todo, key: Key, record: RunRows) -> pa.Table | None:
        """Returns the rows that are new. A run that started again elsewhere repeats its first."""
        assert record.offset is not None
        if key not in self._added:
            self._make_room(todo, key)
            self._added[key] = 0
        if not record.observations:
            return None
        rows = record.observations.slice(self._added[key] - record.offset)
        self._writer.append(key, with_key(rows, key))
        self._added[key] += len(rows)
        return rows

    def _make_room(self, todo: Todo, key: Key) -> None:
        stored = todo.stored_run(key[2])
        if stored is not None and not todo.adds:
            self._writer.remove([key], tables=["observations"])
        elif stored is not None and stored["failed"] and not todo.series.skip:
            self._writer.remove_failures(key)


def check_fits_in_memory(todo: Todo, rows: pa.Table) -> None:
    """Refuse a run without a folder, if its first rows show that its series are too large."""
    values = todo.series.observations * sizes_of(rows).mean()
    if rows["series"].null_count < len(rows) and 8 * values > memory_bytes() / 3:
        raise RaysoptError(
            f"The series would have about {values:.1e} values in all, which is too many to hold "
            "in memory. Give the job a folder, such as out='results/mine'."
        )


def unstored(journalled: pa.Table, points: list[dict[str, Any]]) -> np.ndarray:
    """Which of a run's journalled rows are beyond the replications that its points have stored."""
    stored = {np.asarray(row["x"]).tobytes(): row["n"] for row in points}
    counts = [stored.get(x.tobytes(), 0) for x in matrix_from(journalled["x"])]
    return journalled["replication"].to_numpy() >= counts
