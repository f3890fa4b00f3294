"""The points that one run judged: its answer, runners-up, baseline, moves, scenarios and limits."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import stdtrit

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, main_pairs, objective_of, of_pair, pairs_of
from raysopt.store.description import Labels
from raysopt.store.frames import variable_columns

#: A stored row of `points`, with its maps as dicts.
Point = dict[str, Any]

#: The columns of the tables of decisions, to which a user's variables and outputs give way.
_OURS = {
    *("problem", "solver", "case", "status", "limit", "n", "mean", "std_error", "ci_low"),
    *("ci_high", "difference", "change", "marginal_cost", "verdict"),
}
_MAPS = ("outputs", "outputs_se", "outputs_n", "outputs_difference", "outputs_difference_se")
_REALS = ("mean", "std_error", "ci_low", "ci_high", "difference", "difference_se")


def variable_names(study: Entry) -> dict[str, str]:
    """Each variable's column in a table of decisions, by its name."""
    names = variable_columns(study["problems"], "points")
    return {name: _free(name, _OURS | names.keys() - {name}, "x_") for name in names}


def _free(name: str, taken: set[str], prefix: str) -> str:
    while name in taken:
        name = prefix + name
    return name


class Judged:
    def __init__(
        self, data: Dataset, labels: Labels | None = None, more: pa.Table | None = None
    ) -> None:
        """By default, of the first run. `more` are further rows to count as its own."""
        self.labels = labels or main_pairs(data.study)[0]
        self.pair = pairs_of(data.study)[self.labels]
        self.problem = data.study["problems"][self.labels[0]]
        self.objective = objective_of(self.problem)
        own = of_pair(data._point_rows, self.labels)
        self._data, self._rows = data, own if more is None else pa.concat_tables([own, more])

    @property
    def means(self) -> np.ndarray:
        return self._rows["mean"].to_numpy()

    def having(self, *statuses: str) -> list[Point]:
        return [point_of(row) for row in self._with(statuses).to_pylist()]

    def first(self, *statuses: str) -> Point | None:
        """With the earliest of `statuses` that any point has."""
        return next((point for status in statuses for point in self.having(status)), None)

    def numbered(self, number: int) -> Point:
        return point_of(self._rows.filter(pc.field("point") == number).to_pylist()[0])

    def variables(self, *statuses: str) -> pd.DataFrame:
        """Their values at the points that `having` gives."""
        frame = self._data._frame(self._with(statuses), "points")
        stored = variable_columns(self._data.study["problems"], "points")
        columns = variable_names(self._data.study)
        names = [variable["name"] for variable in self.problem["space"]["variables"]]
        return pd.DataFrame({columns[name]: frame[stored[name]] for name in names})

    def outputs(self, *statuses: str, differences: bool = False) -> pd.DataFrame:
        """Their means at those points, and the count of any that some replications lack."""
        points, columns = self.having(*statuses), {}
        taken = _OURS | set(variable_names(self._data.study).values())
        for name in output_names(points):
            endings = ["", "_difference", "_difference_se"] if differences else [""]
            if any(point["outputs_n"].get(name, point["n"]) < point["n"] for point in points):
                endings.append("_n")
            for ending in endings:
                column = _free(name + ending, taken, "output_")
                columns[column] = [p[f"outputs{ending}"].get(name, np.nan) for p in points]
                taken.add(column)
        return pd.DataFrame(columns, index=range(len(points)))

    def _with(self, statuses: Sequence[str]) -> pa.Table:
        return self._rows.filter(pc.field("status").isin(statuses))


def point_of(row: Entry) -> Point:
    """With NaN for a number that is not known."""
    maps = {name: dict(row.get(name) or ()) for name in _MAPS}
    reals = {name: np.nan if row.get(name) is None else row[name] for name in _REALS}
    constraints = [
        {name: np.nan if value is None else value for name, value in constraint.items()}
        for constraint in row.get("constraints") or ()
    ]
    return {**row, **maps, **reals, "constraints": constraints}


def output_names(points: Sequence[Point]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point["outputs"]))


def half_width(std_error: float | None, points: Sequence[Point], output: str = "") -> float:
    """Of the 95% interval of an estimate from the replications that all of `points` have."""
    if std_error is None:
        return np.nan
    n = min(point["outputs_n"].get(output, point["n"]) for point in points)
    factors, steps = [stdtrit(n - 1, 0.975)], 0.0
    # A point's own interval is wider than Student's for a quantile, a cvar or a run with state.
    for point in points:
        above, below = point["ci_high"] - point["mean"], point["mean"] - point["ci_low"]
        if output and not (np.isfinite(above) and math.isclose(above, below)):
            continue  # what is lopsided is the objective's tail, and not this output's mean
        if point["std_error"] > 0:
            factors.append(max(above, below) / point["std_error"])
        elif point["std_error"] == 0:  # a quantile of whole numbers has no slope, but may step
            steps += max(above, below)
    return float(np.fmax.reduce(factors) * std_error + steps) if std_error else steps


def constraints_at(point: Point | None) -> pd.DataFrame:
    columns = ["constraint", "estimate", "ci_low", "ci_high", "verdict"]
    frame = pd.DataFrame(point["constraints"] if point else [], columns=columns)
    return frame.astype(dict.fromkeys(columns[1:4], float))


def columns_of(points: Sequence[Point], *names: str) -> pd.DataFrame:
    return pd.DataFrame([[point[name] for name in names] for point in points], columns=list(names))
