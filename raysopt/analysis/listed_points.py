"""The tables of a job that observes listed points."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import sign_of
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.model.failures import mostly_fails
from raysopt.store.estimates import ENDINGS
from raysopt.store.frames import variable_columns
from raysopt.store.schema import map_column, outputs_from, with_column

_RANKS = {"undecided": 1, "broken": 2}


class PointTables(Tables):
    """A row for each point."""

    def summary(self) -> pd.DataFrame:
        return _points(self.data)

    def full_summary(self) -> pd.DataFrame:
        return stacked([ranked_points(self.data, label) for label in self.data.study["problems"]])

    @property
    def variables(self) -> set[str]:
        return set(variable_columns(self.data.study["problems"], "points").values())


def ranked_points(data: Dataset, problem: str) -> pd.DataFrame:
    """One problem's points, best first. Those that mostly fail or may break a constraint follow."""
    points = _points(data)
    lost = mostly_fails(points["failures"], points["failures"] + points["n"])
    doubt = [_RANKS.get(verdict, 0) for verdict in data._point_rows["verdict"].to_pylist()]
    cost = sign_of(data.study["problems"][problem]) * points["mean"]
    answers = data._run_rows.filter(pc.field("problem") == problem)["x"].to_pylist()
    other = [x not in answers for x in data._point_rows["x"].to_pylist()]
    points = points.iloc[np.lexsort((cost, doubt, lost, other, points["status"] != "best"))]
    return points[points["problem"] == problem].reset_index(drop=True)


def _points(data: Dataset) -> pd.DataFrame:
    """With the variables in front."""
    rows = with_short_counts(data._point_rows, data._point_rows["n"].to_numpy())
    rows = emptied(rows, "constraints", *(f"outputs_difference{end}" for end in ENDINGS))
    points = data._frame(rows, "points").drop(columns=["solver", "run", "x"])
    is_named = rows["label"].null_count < len(rows)
    first = [
        "problem",
        "point",
        *["label"] * is_named,
        *variable_columns(data.study["problems"], "points").values(),
    ]
    return points[first + [name for name in points if name not in first]]


def with_short_counts(rows: pa.Table, replications: np.ndarray) -> pa.Table:
    """An output's count is worth a column only if it is somewhere below the replications."""
    counts = outputs_from(rows["outputs_n"])
    short = {name: n for name, n in counts.items() if (n < replications).any()}
    return with_column(rows, "outputs_n", map_column(short, len(rows)))


def emptied(rows: pa.Table, *columns: str) -> pa.Table:
    for name in columns:
        rows = with_column(rows, name, pa.nulls(len(rows), rows[name].type))
    return rows
