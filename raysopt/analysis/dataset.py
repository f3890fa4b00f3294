"""The stored tables of a job, from which every summary and figure is worked out."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import pandas as pd
import pyarrow as pa

from raysopt.analysis.views import View
from raysopt.errors import RaysoptError
from raysopt.store.frames import widen
from raysopt.store.keys import in_runs, keys_of
from raysopt.store.reader import Reader

T = TypeVar("T")


class Dataset:
    """Each table is read on first use."""

    def __init__(self, reader: Reader | View) -> None:
        self._reader = reader
        #: study.json: the job, its problems and solvers, versions, and progress.
        self.study = cast(dict[str, Any], reader.description)
        self._derived: dict[Any, Any] = {}

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row per run."""
        return self._frame(self._run_rows, "runs")

    @cached_property
    def trace(self) -> pd.DataFrame:
        """A row per run and checkpoint."""
        return self._frame(self._rows("trace"), "trace")

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row per point that was evaluated, or judged after a search."""
        return self._frame(self._point_rows, "points")

    @cached_property
    def _run_rows(self) -> pa.Table:
        return self._table("runs")

    @cached_property
    def _point_rows(self) -> pa.Table:
        return self._rows("points")

    @cached_property
    def _outcomes(self) -> pd.DataFrame:
        """`runs` without variables and outputs, whose names could hide those of its own columns.

        It also says whether a run's solver `crashed`, and whether the run is `scored`, as one that
        crashed is: at its last recommendation.
        """
        plain = [field.name for field in self._run_rows.schema if not field.type.num_fields]
        runs = self._run_rows.select(plain).to_pandas()
        runs["crashed"] = (runs["status"] == "failed") & (runs["ended_by"] == "crash")
        runs["scored"] = (runs["status"] == "done") | (runs["crashed"] & runs["objective"].notna())
        return runs

    def _once(self, work_out: Callable[["Dataset"], T]) -> T:
        """What a kind works out from these tables is kept for its other tables and figures."""
        if work_out not in self._derived:
            self._derived[work_out] = work_out(self)
        return self._derived[work_out]

    def _table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """A table as it is stored now. `columns` must include problem, solver and run."""
        return self._reader.read(name, columns)

    def _rows(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """If the job has moved on since it was opened, only those of the runs that `runs` has."""
        rows = self._table(name, columns)
        if self._reader.description is self.study:
            return rows
        return rows.filter(in_runs(rows, keys_of(self._run_rows)))

    def _pieces(self, name: str, columns: Sequence[str]) -> Iterator[pa.Table]:
        """A table a file at a time, for one that may not fit in memory."""
        reader = self._reader
        if not isinstance(reader, Reader):
            yield self._rows(name, columns)
            return
        for part, entry in reader.parts(name).items():
            if (data := reader.part_bytes(name, part, entry)) is None:
                raise RaysoptError(
                    f"{reader.folder.location}/{name}/{part} has been replaced, or is damaged. "
                    "Load the results again, or run the job again to redo what the file held."
                )
            yield reader.rows_of(name, entry, data, columns)

    def _frame(self, rows: pa.Table, table: str) -> pd.DataFrame:
        return widen(rows, self._reader.description["problems"], table)
