"""Stored tables as DataFrames, with a named column for each variable, output and diagnostic."""

import re
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.model.expressions import read_statistic
from raysopt.store.schema import OPTIONAL_OF_POINTS, SHAPED, TABLES, outputs_from, storable
from raysopt.store.shaped import shaped_from

#: What each map's names get before them if they are taken, and after them always.
_MAPS = {
    "outputs": ("output_", ""),
    "outputs_se": ("output_", "_se"),
    "outputs_ci_low": ("output_", "_ci_low"),
    "outputs_ci_high": ("output_", "_ci_high"),
    "outputs_n": ("output_", "_n"),
    "outputs_difference": ("output_", "_difference"),
    "outputs_difference_se": ("output_", "_difference_se"),
    "outputs_difference_ci_low": ("output_", "_difference_ci_low"),
    "outputs_difference_ci_high": ("output_", "_difference_ci_high"),
    "diagnostics": ("diagnostic_", ""),
}
#: For a table and one of its maps, the column that has the same of the objective.
_OBJECTIVE_IN = {
    ("observations", "outputs"): "value",
    ("points", "outputs"): "mean",
    ("points", "outputs_se"): "std_error",
    ("points", "outputs_ci_low"): "ci_low",
    ("points", "outputs_ci_high"): "ci_high",
}


def free_name(name: str, taken: Container[str], prefix: str) -> str:
    while name in taken:
        name = prefix + name
    return name


def variable_columns(problems: Mapping[str, Any], table: str) -> dict[str, str]:
    """Each variable's column in a table, by its name. `problems` is that entry of study.json."""
    ours = set(TABLES[table].names) - SHAPED.keys()
    names = dict.fromkeys(v["name"] for p in problems.values() for v in p["space"]["variables"])
    taken = ours | names.keys()
    return {n: free_name(n, taken, "x_") if n in ours else n for n in names}


def widen(rows: pa.Table, problems: Mapping[str, Any], table: str) -> pd.DataFrame:
    """Series are left out, since they have no place in a row."""
    maps = [name for name in _MAPS if name in rows.column_names]
    added = variables_of(rows, problems, variable_columns(problems, table))
    optional = OPTIONAL_OF_POINTS if table == "points" else {}
    unused = {name for name in optional if rows[name].null_count == len(rows)}
    taken = {*TABLES[table].names} - SHAPED.keys() - (unused & {"label"}) | added.keys()
    for source in maps:
        prefix, suffix = _MAPS[source]
        named = outputs_from(rows[source])
        named |= _objectives(rows, problems, table, source, named)
        if table == "observations":
            named |= _flags_and_labels(rows, named)
        for name in sorted(named, key=natural_order):
            column = free_name(name + suffix, taken, prefix)
            added[column] = named[name]
            taken.add(column)
    hidden = {*maps, *unused, *SHAPED, "findings"}
    frame = rows.select([name for name in rows.column_names if name not in hidden]).to_pandas()
    return pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1)


def beside(about: pd.DataFrame, own: Mapping[str, Any]) -> pd.DataFrame:
    """Columns about points, and then a table's own. A variable's name gives way to those."""
    taken = {*about, *own}
    names = {name: free_name(name, taken, "x_") for name in about if name in own}
    return about.rename(columns=names).reset_index(drop=True).assign(**own)


def natural_order(name: str) -> list[Any]:
    """Puts queue[2] before queue[10]."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d{1,18})", name))]


def _objectives(
    rows: pa.Table,
    problems: Mapping[str, Any],
    table: str,
    source: str,
    others: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """An objective is stored in columns of its own, and is shown under its output's name too."""
    column = _OBJECTIVE_IN.get((table, source))
    if column not in rows.column_names:
        return {}
    named: dict[Any, np.ndarray] = {}
    for label, problem in problems.items():
        name = value_name(problem, others) if table == "observations" else _objective(problem)
        if name not in (None, "objective", column):
            values = named.setdefault(name, others.get(name, np.full(len(rows), np.nan)))
            own = pc.equal(rows["problem"], label).to_numpy() & np.isnan(values)
            values[own] = rows[column].to_numpy()[own]
    return named


def _objective(problem: Mapping[str, Any]) -> str:
    return problem["fingerprint"].get("objective", "objective")


def value_name(problem: Mapping[str, Any], outputs: Container[str]) -> str | None:
    """The output that a problem's observations have as their `value`, beside these others."""
    statistic = read_statistic(objective := _objective(problem))
    if objective in outputs or (statistic.over and not statistic.lacking(outputs)):
        return None
    return objective if statistic.function == "mean" else statistic.terms[0].text


def _flags_and_labels(rows: pa.Table, numbers: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """An output that is a bool in some rows and a number in others stays a number."""
    present = [name for name in ("flags", "labels") if name in rows.column_names]
    columns = {}
    for name, items in shaped_from(rows.select(present)).items():
        is_number = ~np.isnan(numbers.get(name, np.full(len(rows), np.nan)))
        column = pd.Series(items)
        if not is_number.any():
            columns[name] = column.infer_objects().array
        elif bool in map(type, items) and (column.notna() == is_number).all():
            columns[name] = column.astype(bool if is_number.all() else "boolean").array
    return columns


def variables_of(
    rows: pa.Table, problems: Mapping[str, Any], columns: Mapping[str, str]
) -> dict[str, Any]:
    pieces: dict[str, list[pd.Series]] = {}
    searched = np.flatnonzero(pc.is_valid(rows["x"]).to_numpy())
    labels = pa.array(problems, pa.string())
    places = pc.index_in(rows["problem"], labels).fill_null(len(labels)).to_numpy()[searched]
    ends = np.bincount(places, minlength=len(labels)).cumsum()
    groups = np.split(searched[places.argsort(kind="stable")], ends)
    points = rows["x"].combine_chunks()
    for problem, index in zip(problems.values(), groups, strict=False):
        variables = problem["space"]["variables"]
        matrix = points.take(index).flatten().to_numpy().reshape(len(index), len(variables))
        for variable, values in zip(variables, matrix.T, strict=True):
            series = pd.Series(_typed(variable, values), index)
            pieces.setdefault(columns[variable["name"]], []).append(series)
    return {
        name: pd.concat([s for s in parts if len(s)] or parts[:1]).reindex(range(len(rows)))
        for name, parts in pieces.items()
    }


def _typed(variable: Mapping[str, Any], values: np.ndarray) -> Any:
    if variable["type"] == "choice":
        return pd.Series(storable(variable["options"])).to_numpy()[values.astype(int)]
    return values.astype(np.int64) if variable["type"] == "integer" else values
