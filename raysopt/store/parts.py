"""How large a part of a table is, and where a long run's observations are cut into parts."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

#: A part has about this many rows, or fewer if they have many values.
PART_ROWS = 50_000
#: A row counts for at least this many values.
ROW_VALUES = 20
#: The columns that `sizes_of` needs.
SIZED = ("outputs", "series")


def part_size() -> int:
    return PART_ROWS * ROW_VALUES


def sizes_of(rows: pa.Table) -> np.ndarray:
    """Each row's size in values. Only observations have sizes that differ."""
    sizes = np.zeros(len(rows), np.int64)
    if "series" in rows.column_names and len(rows):
        sizes += np.concatenate([np.diff(maps.offsets) for maps in rows["outputs"].chunks])
        sizes += np.concatenate([_series_values(maps) for maps in rows["series"].chunks])
    return np.maximum(sizes, ROW_VALUES)


def _series_values(maps: pa.MapArray) -> np.ndarray:
    lengths = pc.struct_field(maps.items, "values").value_lengths().fill_null(0).to_numpy()
    return np.diff(np.concatenate([[0], lengths.cumsum()])[maps.offsets.to_numpy()])


def cut(rows: pa.Table, runs: np.ndarray) -> tuple[list[pa.Table], pa.Table]:
    """Full parts from the start of each run that is long enough, and all that is left.

    `runs` has a number for each row's run. The cuts depend on nothing but the run's own rows.
    """
    totals = np.concatenate([[0], sizes_of(rows).cumsum()])
    edges = np.flatnonzero(np.diff(runs, prepend=-1, append=-1))
    is_long = np.diff(totals[edges]) >= part_size()
    full, left, kept = [], [], 0
    for start, stop in zip(edges[:-1][is_long], edges[1:][is_long], strict=True):
        left.append(rows.slice(kept, start - kept))
        while (end := totals.searchsorted(totals[start] + part_size())) <= stop:
            full.append(rows.slice(start, end - start))
            start = end
        kept = start
    return full, pa.concat_tables([*left, rows.slice(kept)])
