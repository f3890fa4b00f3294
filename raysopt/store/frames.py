"""Stored tables as DataFrames, with a named column for each variable, output and diagnostic."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.store.schema import OPTIONAL_OF_POINTS, TABLES, outputs_from, storable

#: What each map's names get before them if they are taken, and after them always.
_MAPS = {
    "outputs": ("output_", ""),
    "outputs_se": ("output_", "_se"),
    "outputs_n": ("output_", "_n"),
    "outputs_difference": ("output_", "_difference"),
    "outputs_difference_se": ("output_", "_difference_se"),
    "diagnostics": ("diagnostic_", ""),
}


def _free_name(name: str, taken: Container[str], prefix: str) -> str:
    while name in taken:
        name = prefix + name
    return name


def variable_columns(problems: Mapping[str, Any], table: str) -> dict[str, str]:
    """Each variable's column in a table, by its name. `problems` is that entry of study.json."""
    ours = set(TABLES[table].names)
    names = dict.fromkeys(v["name"] for p in problems.values() for v in p["space"]["variables"])
    taken = ours | names.keys()
    return {n: _free_name(n, taken, "x_") if n in ours else n for n in names}


def widen(rows: pa.Table, problems: Mapping[str, Any], table: str) -> pd.DataFrame:
    maps = [name for name in _MAPS if name in rows.column_names]
    added = _variables(rows, problems, variable_columns(problems, table))
    taken = {*TABLES[table].names, *added}
    for source in maps:
        prefix, suffix = _MAPS[source]
        for name, values in outputs_from(rows[source]).items():
            column = _free_name(name + suffix, taken, prefix)
            added[column] = values
            taken.add(column)
    optional = OPTIONAL_OF_POINTS if table == "points" else {}
    unused = {name for name in optional if rows[name].null_count == len(rows)}
    frame = rows.drop_columns(list({*maps, *unused})).to_pandas()
    return pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1)


def _variables(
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
