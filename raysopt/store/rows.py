"""Turns the rows that runs leave behind into stored tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pyarrow as pa

from raysopt.redaction import redacted_bytes, redacted_text
from raysopt.store.schema import KEYS, TABLES, Key, conform, storable, with_column


def table_of(rows: Sequence[tuple[Key, Mapping[str, Any]]], table: str) -> pa.Table:
    """Rows of several runs, each with its run's key."""
    found = unkeyed_table([row for _, row in rows], table)
    for i, (name, kind) in enumerate(KEYS.items()):
        found = found.set_column(i, name, _array([key[i] for key, _ in rows], kind))
    return found


def unkeyed_table(rows: Sequence[Mapping[str, Any]], table: str) -> pa.Table:
    """NaN is stored as null, which every reader leaves out of its averages."""
    schema, given = TABLES[table], set().union(*rows)
    arrays = {
        name: _array([row.get(name) for row in rows], schema.field(name).type)
        for name in given.intersection(schema.names).difference(KEYS)
    }
    return conform(pa.table(arrays), schema)


def keyed(rows: pa.Table, key: Key) -> pa.Table:
    """Fill in the key of one run's rows, which have a table's columns."""
    for i, (name, value) in enumerate(zip(KEYS, key, strict=True)):
        rows = rows.set_column(i, name, pa.repeat(value, len(rows)))
    return rows


def _array(values: list[Any], kind: pa.DataType) -> pa.Array:
    try:
        return pa.array(values, kind, from_pandas=True)
    except UnicodeEncodeError:
        return pa.array(storable(values), kind, from_pandas=True)


def without_secrets(rows: pa.Table, secrets: Collection[str]) -> pa.Table:
    """A failure's message may quote a command or a setting, and its files may too."""
    for name in {"error", "message", "files"}.intersection(rows.column_names):
        if rows[name].null_count < len(rows) and (secrets or name != "files"):
            failed = rows[name].is_valid().to_numpy()
            items = [_hidden(item, secrets) for item in rows[name].drop_null().to_pylist()]
            places = pa.array(failed.cumsum() - 1, mask=~failed)
            column = pa.array(items, rows.field(name).type).take(places)
            rows = with_column(rows, name, column)
    return rows


def _hidden(item: Any, secrets: Collection[str]) -> Any:
    if isinstance(item, str):
        return redacted_text(item, secrets)
    return [(name, redacted_bytes(data, secrets)) for name, data in item]


def with_key(log: pa.Table, key: Key) -> pa.Table:
    """A run's log as rows of `observations`."""
    values = pa.array(log["value"].to_numpy(), from_pandas=True)
    log = log.drop_columns("value").append_column("value", values)
    return keyed(conform(log, TABLES["observations"]), key)
