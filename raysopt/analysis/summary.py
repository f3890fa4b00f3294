"""The table that answers a job's question."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis import decisions
from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, main_pairs, sign_of
from raysopt.analysis.judged import variable_names
from raysopt.errors import RaysoptError
from raysopt.kinds.study.standings import compare_solvers
from raysopt.model.failures import mostly_fails
from raysopt.store.frames import variable_columns
from raysopt.store.schema import map_column, outputs_from

_DETAILS = ["at_optimum", "failures", "seconds"]
_EXPLANATIONS = {"sensitivity": decisions.sensitivity, "tradeoff": decisions.tradeoff}
_RANKS = {"undecided": 1, "broken": 2}


def summarise(data: Dataset, reference: str | None = None) -> pd.DataFrame:
    if data.study["kind"] == "study":
        return compare_solvers(data, reference).drop(columns=_DETAILS)
    if reference is not None:
        require_study(data, "`reference`")
    if explain := _EXPLANATIONS.get(data.study["kind"]):
        return _stacked([explain(data, run) for run in main_pairs(data.study)])
    return _optimizations(data) if data.study["kind"] == "optimize" else _points(data)


def answer(data: Dataset, reference: str | None = None) -> pd.DataFrame:
    """The summary in full, as the report has it."""
    if data.study["kind"] == "study":
        return compare_solvers(data, reference)
    if data.study["kind"] not in ("evaluate", "select") or reference is not None:
        return summarise(data, reference)
    return _stacked([ranked_points(data, problem) for problem in data.study["problems"]])


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """There are none once everything has been dropped from a folder."""
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["problem"])


def variables_in_summary(study: Entry) -> set[str]:
    """The columns that are the user's variables."""
    if study["kind"] == "study":
        return set()
    if study["kind"] in _EXPLANATIONS:
        return set(variable_names(study).values())
    table = "runs" if study["kind"] == "optimize" else "points"
    return set(variable_columns(study["problems"], table).values())


def require_study(data: Dataset, what: str) -> None:
    if (kind := data.study["kind"]) != "study":
        raise RaysoptError(
            f"{what} compares the solvers of a study, and this job's kind is {kind}."
        )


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
    rows = _with_short_counts(data._point_rows, data._point_rows["n"].to_numpy())
    rows = _emptied(rows, "constraints", "outputs_difference", "outputs_difference_se")
    points = data._frame(rows, "points").drop(columns=["solver", "run", "x"])
    first = ["problem", "point", *variable_columns(data.study["problems"], "points").values()]
    return points[first + [name for name in points if name not in first]]


def _optimizations(data: Dataset) -> pd.DataFrame:
    rows = _with_short_counts(data._run_rows, final_counts(data))
    runs = data._frame(_emptied(rows, "outputs_se"), "runs")
    stored = sum(not pa.types.is_map(field.type) for field in rows.schema)
    named = list(runs.columns[stored:])  # the variables and the outputs
    totals = ["estimate", "ci_low", "ci_high", "observations", "failures", "status"]
    if data._outcomes["verdict"].notna().any():
        totals.append("raysopt_verdict" if "verdict" in named else "verdict")
    searches = pd.MultiIndex.from_frame(runs[["problem", "solver"]]).isin(main_pairs(data.study))
    return runs.loc[searches, ["problem", "solver", *named, *totals]]


def final_counts(data: Dataset) -> np.ndarray:
    """For each optimization, the final observations of its answer that worked."""
    points = data._point_rows.select(["problem", "solver", "status", "n"]).to_pylist()
    counts = {(p["problem"], p["solver"]): p["n"] for p in points if p["status"] == "best"}
    return np.array(
        [
            counts.get((run.problem, run.solver), run.scoring_observations - run.scoring_failures)
            for run in data._outcomes.itertuples()
        ]
    )


def _with_short_counts(rows: pa.Table, replications: np.ndarray) -> pa.Table:
    """An output's count is worth a column only if it is somewhere below the replications."""
    counts = outputs_from(rows["outputs_n"])
    short = {name: n for name, n in counts.items() if (n < replications).any()}
    place = rows.column_names.index("outputs_n")
    return rows.set_column(place, "outputs_n", map_column(short, len(rows)))


def _emptied(rows: pa.Table, *columns: str) -> pa.Table:
    for name in columns:
        nulls = pa.nulls(len(rows), rows[name].type)
        rows = rows.set_column(rows.column_names.index(name), name, nulls)
    return rows
