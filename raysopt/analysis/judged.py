"""The points that one run judged: its answer, runners-up, baseline, moves, scenarios and limits."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, main_pairs, objective_of, of_pair, pairs_of
from raysopt.model.failures import mostly_fails
from raysopt.stats.intervals import Estimate
from raysopt.stats.verdicts import Verdict
from raysopt.store.description import Labels
from raysopt.store.estimates import ENDINGS
from raysopt.store.frames import free_name, variable_columns

#: A stored row of `points`, with its maps as dicts.
Point = dict[str, Any]

#: The columns of the tables of decisions, to which a user's variables and outputs give way.
_OURS = {
    *("problem", "solver", "case", "status", "limit", "n", "mean", "std_error", "ci_low"),
    *("ci_high", "difference", "change", "marginal_cost", "level", "verdict"),
}
_MAPS = ("outputs_n", *(f"outputs{of}{end}" for of in ("", "_difference") for end in ENDINGS))
_REALS = ("mean", "std_error", "ci_low", "ci_high", *(f"difference{end}" for end in ENDINGS))


def variable_names(study: Entry) -> dict[str, str]:
    """Each variable's column in a table of decisions, by its name."""
    names = variable_columns(study["problems"], "points")
    return {name: free_name(name, _OURS | names.keys() - {name}, "x_") for name in names}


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
        return [self._point(row) for row in self._with(statuses).to_pylist()]

    def first(self, *statuses: str) -> Point | None:
        """With the earliest of `statuses` that any point has."""
        return next((point for status in statuses for point in self.having(status)), None)

    def numbered(self, number: int) -> Point:
        return self._point(self._rows.filter(pc.field("point") == number).to_pylist()[0])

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
            endings = ["", *(f"_difference{end}" for end in ENDINGS)] if differences else [""]
            if any(point["outputs_n"].get(name, point["n"]) < point["n"] for point in points):
                endings.append("_n")
            for ending in endings:
                column = free_name(name + ending, taken, "output_")
                columns[column] = [p[f"outputs{ending}"].get(name, np.nan) for p in points]
                taken.add(column)
        return pd.DataFrame(columns, index=range(len(points)))

    def _point(self, row: Entry) -> Point:
        """A point has one verdict, however often the job and what followed it observed it."""
        point = point_of(row)
        samples = self._observed_again.get(tuple(row["x"]), [])
        if len(samples) < 2 or row["status"] == "scenario" or not point["constraints"]:
            return point
        found = [constraint for sample in samples for constraint in sample["constraints"]]
        point["constraints"] = [
            _most_telling(own, [c for c in found if c["constraint"] == own["constraint"]])
            for own in point["constraints"]
        ]
        if not any(mostly_fails(s["failures"], s["failures"] + s["n"]) for s in samples):
            point["verdict"] = max(Verdict(c["verdict"]) for c in point["constraints"]).value
        return point

    @cached_property
    def _observed_again(self) -> dict[tuple[float, ...], list[Point]]:
        """By their variables, the points of a search and of the jobs that went on from it."""
        problem, search = self.labels[0], self.pair.get("follows", self.labels[1])
        related = [
            of_pair(self._data._point_rows, labels)
            for labels, pair in pairs_of(self._data.study).items()
            if labels[0] == problem and search in (labels[1], pair.get("follows"))
        ]
        points: dict[tuple[float, ...], list[Point]] = {}
        for row in pa.concat_tables(related).to_pylist() if len(related) > 1 else ():
            points.setdefault(tuple(row["x"]), []).append(point_of(row))
        return points

    def _with(self, statuses: Sequence[str]) -> pa.Table:
        return self._rows.filter(pc.field("status").isin(statuses))


def point_of(row: Entry) -> Point:
    """With NaN for a number that is not known."""
    maps = {name: _with_nan(dict(row.get(name) or ())) for name in _MAPS}
    reals = _with_nan({name: row.get(name) for name in _REALS})
    constraints = [*map(_with_nan, row.get("constraints") or ())]
    return {**row, **maps, **reals, "constraints": constraints}


def _with_nan(named: Entry) -> dict[str, Any]:
    return {name: np.nan if value is None else value for name, value in named.items()}


def output_names(points: Sequence[Point]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point["outputs"]))


def estimate_at(point: Point, output: str | None = None) -> Estimate:
    """Of the objective, or of an output."""
    if output is None:
        return Estimate(*(point[name] for name in Estimate._fields))
    return _of_output(point, "outputs", output)


def difference_at(point: Point, output: str | None = None) -> Estimate:
    """The same, less that at the point with which the run compares it."""
    if output is None:
        return Estimate(point["n"], *(point[f"difference{end}"] for end in ENDINGS))
    return _of_output(point, "outputs_difference", output)


def _of_output(point: Point, column: str, output: str) -> Estimate:
    n = int(point["outputs_n"].get(output, point["n"]))
    return Estimate(n, *(point[column + end].get(output, np.nan) for end in ENDINGS))


def _most_telling(own: Entry, found: list[Entry]) -> Entry:
    """Of several samples' rows for one constraint: one that decides it, if they agree."""
    decided = [row for row in [own, *found] if row["verdict"] != Verdict.UNDECIDED]
    if len({row["verdict"] for row in decided}) < 2:
        return decided[0] if decided else own
    low, high = min(row["ci_low"] for row in decided), max(row["ci_high"] for row in decided)
    return {**own, "ci_low": low, "ci_high": high, "verdict": Verdict.UNDECIDED.value}


def constraints_at(point: Point | None) -> pd.DataFrame:
    columns = ["constraint", "estimate", "std_error", "ci_low", "ci_high", "verdict"]
    frame = pd.DataFrame(point["constraints"] if point else [], columns=columns)
    return frame.astype(dict.fromkeys(columns[1:5], float))


def columns_of(points: Sequence[Point], *names: str) -> pd.DataFrame:
    return pd.DataFrame([[point[name] for name in names] for point in points], columns=list(names))
