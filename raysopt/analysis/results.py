"""A results folder, opened."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from raysopt.analysis.summary import summarise
from raysopt.errors import RaysoptError
from raysopt.results.folder import Folder, open_folder
from raysopt.results.frames import widen
from raysopt.results.reader import DESCRIPTION, Reader
from raysopt.results.schema import KEYS


class Results:
    """The tables of a job as DataFrames, each read on first use. See docs/results.md."""

    def __init__(self, folder: Folder) -> None:
        self._reader = Reader(folder)
        #: study.json: the job, its problems and solvers, versions, and progress.
        self.study: dict[str, Any] = self._reader.description
        if not self.study:
            raise RaysoptError(
                f"There are no results in {folder.location}: it has no {DESCRIPTION}. "
                "Give the folder that a job was run into."
            )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row per run."""
        return self._frame("runs")

    @cached_property
    def trace(self) -> pd.DataFrame:
        """A row per run and checkpoint."""
        return self._frame("trace")

    @cached_property
    def observations(self) -> pd.DataFrame:
        """A row per failed observation, or with `record: all` per observation."""
        return self._frame("observations")

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row per point of an evaluation or a selection."""
        return self._frame("points")

    def summary(self) -> pd.DataFrame:
        """A row per problem and solver; for an evaluation or a selection, a row per point."""
        return summarise(self)

    def _table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """A table as it is stored. `columns` must include problem, solver and run."""
        return self._reader.read(name, columns)

    def _frame(self, table: str) -> pd.DataFrame:
        reader = self._reader
        rows = reader.read(table)
        if table != "runs" and reader.description is not self.study:
            # The job has moved on since it was opened: keep to the runs that `runs` has.
            runs = pd.MultiIndex.from_frame(self.runs[list(KEYS)])
            keys = pd.MultiIndex.from_frame(rows.select(list(KEYS)).to_pandas())
            rows = rows.filter(np.asarray(keys.isin(runs)))
        return widen(rows, reader.description["problems"], table)

    def __repr__(self) -> str:
        return f"<Results of {self.study['name']!r} in {self._reader.folder.location}>"


def load(folder: str | os.PathLike[str]) -> Results:
    """Open the results in a folder, or at a URL such as s3://bucket/study."""
    return Results(open_folder(folder))
