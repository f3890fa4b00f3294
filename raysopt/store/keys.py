"""Picks and relabels rows by their keys: the problem, the solver and the run."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.store.description import Labels
from raysopt.store.schema import KEYS, Key


def places_of(rows: pa.Table, pairs: Sequence[Labels]) -> np.ndarray:
    """For each row, its pair's place in `pairs`, or their number if it is not among them."""
    wanted = pa.array(["\0".join(labels) for labels in pairs], pa.string())
    joined = pc.binary_join_element_wise(rows["problem"], rows["solver"], "\0")
    return pc.index_in(joined, wanted).fill_null(len(pairs)).to_numpy().astype(np.int64)


def ranks_of(rows: pa.Table, pairs: Sequence[Labels]) -> np.ndarray:
    """A number for each row's run, rising in the order of `pairs`."""
    return (places_of(rows, pairs) << 32) + rows["run"].to_numpy()


def in_pairs(rows: pa.Table, pairs: Collection[Labels]) -> np.ndarray:
    return places_of(rows, list(pairs)) < len(pairs)


def in_runs(rows: pa.Table, runs: Collection[Key]) -> np.ndarray:
    pairs = list({key[:2] for key in runs})
    places = {labels: i for i, labels in enumerate(pairs)}
    wanted = [(places[problem, solver] << 32) + run for problem, solver, run in runs]
    return np.isin(ranks_of(rows, pairs), wanted)


def keys_of(rows: pa.Table) -> list[Key]:
    return list(zip(*(rows[name].to_pylist() for name in KEYS), strict=True))


def rows_per_run(rows: pa.Table) -> dict[Key, int]:
    groups = rows.group_by(list(KEYS)).aggregate([([], "count_all")])
    return dict(zip(keys_of(groups), groups["count_all"].to_pylist(), strict=True))


def relabelled(rows: pa.Table, labels: Mapping[Labels, Labels]) -> pa.Table:
    places = places_of(rows, list(labels))
    changed = places < len(labels)
    if not changed.any():
        return rows
    for i, name in enumerate(("problem", "solver")):
        new = pa.array([*(pair[i] for pair in labels.values()), ""], pa.string()).take(places)
        rows = rows.set_column(i, name, pc.if_else(changed, new, rows[name]))
    return rows
