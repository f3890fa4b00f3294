"""The columns of `observations` that hold flags, labels and series, and the way back from them."""

from collections.abc import Container, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.model.shapes import Series, steps
from raysopt.store.schema import SHAPED, storable

_TYPES = {"flags": bool, "labels": str, "series": Series}
#: The field of a stored series that holds each kind of index.
INDEX_FIELDS = {"numbers": "index", "dates": "dates", "names": "names"}


def shaped_columns(shaped: Mapping[str, np.ndarray], size: int) -> dict[str, pa.Array]:
    """An `Outcome.shaped` as one map for each row and shape. A row without that shape has null."""
    names = sorted(shaped)
    cells = np.empty((size, len(names)), object)
    for j, name in enumerate(names):
        cells[:, j] = shaped[name]
    types = np.frompyfunc(type, 1, 1)(cells)
    keys = pa.array(map(storable, names), pa.string())
    columns = {}
    for column, kind in SHAPED.items():
        present: Any = types == np.array(_TYPES[column], object)
        if not present.any():
            columns[column] = pa.nulls(size, kind)
            continue
        counts, items = present.sum(axis=1), cells[present].tolist()
        offsets = pa.array(_offsets(counts), mask=np.append(counts == 0, False))
        if column == "series":
            values = _series_array(items, kind.item_type)
        else:
            values = pa.array(storable(items), kind.item_type)
        columns[column] = pa.MapArray.from_arrays(offsets, keys.take(present.nonzero()[1]), values)
    return columns


def shaped_from(rows: pa.Table, wanted: Container[str] | None = None) -> dict[str, np.ndarray]:
    """Those of a table's columns as an `Outcome.shaped`."""
    shaped: dict[str, np.ndarray] = {}
    for column in filter(rows.column_names.__contains__, SHAPED):
        for name, places, items in entries(rows[column], wanted):
            if name not in shaped:
                shaped[name] = np.full(len(rows), None, object)
            values = series_from(items) if column == "series" else items.to_pylist()
            shaped[name][places] = np.fromiter(values, object, len(places))
    return shaped


def entries(
    column: pa.ChunkedArray, wanted: Container[str] | None = None
) -> Iterator[tuple[str, np.ndarray, pa.Array]]:
    """Each name in a column of maps, rows that have it, and their items. A name may recur."""
    start = 0
    for maps in column.chunks:
        if maps.null_count < len(maps):
            keys, items = _keys_and_items(maps)
            rows = start + np.repeat(np.arange(len(maps)), np.diff(maps.offsets))
            names = keys.dictionary_encode()
            codes = names.indices.to_numpy()
            ends = np.bincount(codes, minlength=1).cumsum()
            groups = np.split(codes.argsort(kind="stable"), ends)
            for name, chosen in zip(names.dictionary.to_pylist(), groups, strict=False):
                if wanted is None or name in wanted:
                    own = items if len(chosen) == len(rows) else items.take(chosen)
                    yield name, rows[chosen], own
        start += len(maps)


def names_in(column: pa.ChunkedArray) -> set[str]:
    return {
        name for maps in column.chunks for name in _keys_and_items(maps)[0].unique().to_pylist()
    }


def _keys_and_items(maps: pa.MapArray) -> list[pa.Array]:
    start, stop = maps.offsets[0].as_py(), maps.offsets[-1].as_py()
    return maps.values.slice(start, stop - start).flatten()


def _offsets(lengths: Any) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)


def _series_array(series: list[Series], kind: pa.StructType) -> pa.Array:
    lengths = np.array([len(one.values) for one in series])
    index_kinds = np.array([one.index_kind for one in series])
    fields = {}
    flat: Any
    for index_kind, field in INDEX_FIELDS.items():
        has, list_type = index_kinds == index_kind, kind.field(field).type
        if not has.any():
            fields[field] = pa.nulls(len(series), list_type)
            continue
        flat = np.concatenate([series[i].index for i in np.flatnonzero(has)])
        flat = storable(flat.tolist()) if index_kind == "names" else flat
        offsets = pa.array(_offsets(lengths * has), mask=np.append(~has, False))
        fields[field] = pa.ListArray.from_arrays(offsets, pa.array(flat, list_type.value_type))
    flat = np.concatenate([one.values for one in series])
    values = pa.array(flat, from_pandas=bool(np.isnan(flat).any()))
    fields["values"] = pa.ListArray.from_arrays(_offsets(lengths), values)
    return pa.StructArray.from_arrays([fields[field.name] for field in kind], fields=list(kind))


def series_from(items: pa.StructArray) -> list[Series]:
    indexes = [steps(0)] * len(items)
    for field in INDEX_FIELDS.values():
        if (lists := pc.struct_field(items, field)).null_count < len(items):
            for i, index in enumerate(_arrays(lists)):
                indexes[i] = index if len(index) else indexes[i]
    return list(map(Series, indexes, _arrays(pc.struct_field(items, "values"))))


def _arrays(lists: pa.ListArray) -> list[np.ndarray]:
    flat = lists.flatten().to_numpy(zero_copy_only=False)
    offsets = _offsets(lists.value_lengths().fill_null(0).to_numpy()).tolist()
    return [flat[start:stop] for start, stop in pairwise(offsets)]
