"""The stored tables. Each has one schema whatever the study; docs/results.md explains them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

FORMAT = 3

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_VECTOR, _NAMED = pa.list_(_REAL), pa.map_(_TEXT, _REAL)

#: Every row belongs to one run.
KEYS = {"problem": _TEXT, "solver": _TEXT, "run": _WHOLE}
Key = tuple[str, str, int]

_SCORE = {"x": _VECTOR, "objective": _REAL, "objective_se": _REAL, "gap": _REAL}
#: A series has one of three indexes: steps or times, dates, or names.
_SERIES = pa.struct(
    {
        "index": _VECTOR,
        "dates": pa.list_(pa.timestamp("us")),
        "names": pa.list_(_TEXT),
        "values": _VECTOR,
    }
)
#: An observation's outputs that are not just numbers. A flag is in `outputs` too, as 0 or 1.
SHAPED = {
    "flags": pa.map_(_TEXT, pa.bool_()),
    "labels": pa.map_(_TEXT, _TEXT),
    "series": pa.map_(_TEXT, _SERIES),
}
_OBSERVATION = {
    "purpose": _TEXT,
    "stream": _WHOLE,
    "replication": _WHOLE,
    "x": _VECTOR,
    "value": _REAL,
    "outputs": _NAMED,
    "failure": _TEXT,
    "message": _TEXT,
} | SHAPED

_CONSTRAINT = pa.struct(
    {"constraint": _TEXT, "estimate": _REAL, "ci_low": _REAL, "ci_high": _REAL, "verdict": _TEXT}
    | {"std_error": _REAL, "n": _WHOLE, "missing": _WHOLE, "bound": _REAL}
)
#: The columns of `points` that only some jobs fill. Its DataFrame leaves out those that are empty.
OPTIONAL_OF_POINTS = {
    "verdict": _TEXT,
    "case": _TEXT,
    "constraints": pa.list_(_CONSTRAINT),
    "label": _TEXT,
}

_COLUMNS = {
    "runs": (
        KEYS
        | {"status": _TEXT, "observations": _WHOLE}
        | _SCORE
        | {"estimate": _REAL, "ci_low": _REAL, "ci_high": _REAL, "outputs": _NAMED}
        | {"failures": _WHOLE, "post_replications": _WHOLE}
        | {"scoring_observations": _WHOLE, "scoring_failures": _WHOLE}
        | {"error": _TEXT, "platform": _TEXT, "seconds": _REAL}
        | {"ended_by": _TEXT, "verdict": _TEXT, "gradients": pa.bool_()}
        | {"outputs_se": _NAMED, "outputs_n": _NAMED, "excess": _VECTOR, "margin": _REAL}
        | {"arrival_order": pa.list_(_WHOLE)}
        | {"findings": _TEXT}
    ),
    "trace": (
        KEYS
        | {"observations": _WHOLE, "spent": _WHOLE}
        | _SCORE
        | {"objective_batches": _VECTOR, "diagnostics": _NAMED, "feasible": pa.bool_()}
    ),
    "observations": KEYS | _OBSERVATION,
    "points": (
        KEYS
        | {"point": _WHOLE, "x": _VECTOR, "n": _WHOLE, "mean": _REAL, "std_error": _REAL}
        | {"ci_low": _REAL, "ci_high": _REAL, "failures": _WHOLE}
        | {"difference": _REAL, "difference_se": _REAL, "status": _TEXT}
        | {"outputs": _NAMED, "outputs_se": _NAMED, "outputs_n": _NAMED}
        | {"outputs_difference": _NAMED, "outputs_difference_se": _NAMED}
        | {"difference_ci_low": _REAL, "difference_ci_high": _REAL}
        | {"outputs_ci_low": _NAMED, "outputs_ci_high": _NAMED}
        | {"outputs_difference_ci_low": _NAMED, "outputs_difference_ci_high": _NAMED}
        | OPTIONAL_OF_POINTS
    ),
}
TABLES = {table: pa.schema(columns) for table, columns in _COLUMNS.items()}

#: A run's observations with all that a replay needs. Private: the journal may change freely.
LOG = pa.schema(
    _OBSERVATION | {"files": pa.map_(_TEXT, pa.binary()), "state": pa.binary(), "cost": _WHOLE}
)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The table's columns in a schema's order, with nulls for those that it lacks."""
    has = set(table.column_names)
    columns = [table[f.name] if f.name in has else pa.nulls(len(table), f.type) for f in schema]
    if "constraints" in has.intersection(schema.names):  # older pyarrow adds no field to a struct
        place = schema.names.index("constraints")
        if not columns[place].type.equals(wanted := schema.types[place]):
            columns[place] = pa.array(columns[place].to_pylist(), wanted)
    return pa.table(columns, schema.names).cast(schema)


def with_column(table: pa.Table, name: str, values: Any) -> pa.Table:
    """The table with other values in one of its columns."""
    return table.set_column(table.column_names.index(name), table.field(name), values)


def storable(value: Any) -> Any:
    """Python keeps a file name that is not UTF-8 in a form that Parquet and JSON cannot hold."""
    if isinstance(value, str):
        return value.encode("utf-8", "backslashreplace").decode()
    if isinstance(value, dict):
        return {storable(key): storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [storable(item) for item in value]
    return value


def list_column(matrix: np.ndarray) -> pa.Array:
    offsets = np.arange(len(matrix) + 1, dtype=np.int32) * matrix.shape[1]
    return pa.ListArray.from_arrays(offsets, matrix.ravel())


def matrix_from(column: pa.ChunkedArray) -> np.ndarray:
    """A column of lists of one length, as rows."""
    return column.combine_chunks().flatten().to_numpy().reshape(len(column), -1).copy()


def map_column(columns: Mapping[str, np.ndarray], size: int) -> pa.Array:
    """Named columns as one map per row, in the order of names and without the NaNs."""
    names = sorted(columns)
    matrix = np.array([columns[name] for name in names]).reshape(len(names), size).T
    present = ~np.isnan(matrix)
    offsets = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
    keys = pa.array(map(storable, names), _TEXT).take(present.nonzero()[1])
    return pa.MapArray.from_arrays(offsets, keys, matrix[present])


def outputs_from(column: pa.ChunkedArray) -> dict[str, np.ndarray]:
    """A column of maps as named columns, with NaN where a row lacks the name."""
    columns: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(column), np.nan))
    start = 0
    for maps in column.chunks:  # one at a time, since an array holds at most 2 GiB of names
        for name, values in _named(maps).items():
            columns[name][start : start + len(maps)] = values
        start += len(maps)
    return dict(columns)


def _named(maps: pa.MapArray) -> dict[str, np.ndarray]:
    if not len(maps):
        return {}
    offsets = maps.offsets.to_numpy()
    span = (offsets[0], offsets[-1] - offsets[0])
    keys = maps.keys.slice(*span).dictionary_encode()
    matrix = np.full((len(keys.dictionary), len(maps)), np.nan)
    rows = np.repeat(np.arange(len(maps)), np.diff(offsets))
    matrix[keys.indices.to_numpy(), rows] = maps.items.slice(*span).to_numpy(zero_copy_only=False)
    return dict(zip(keys.dictionary.to_pylist(), matrix, strict=True))
