"""Observations as table rows, for the journal and for the `observations` table."""

import io
from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.engine.request import Outcome, Request
from raysopt.store.parts import ROW_VALUES
from raysopt.store.schema import LOG, list_column, map_column
from raysopt.store.shaped import shaped_columns


class Log:
    """Collects outcomes cheaply, and turns them into rows many at a time."""

    def __init__(self) -> None:
        self._tables: list[pa.Table] = []
        self._recent: list[tuple[Request, Outcome, bytes | None]] = []
        #: How many values of series it has ever been given.
        self.series_values = 0
        #: The size of what it holds, in the values by which a part of a table is measured.
        self.size = 0

    def __bool__(self) -> bool:
        return bool(self._tables or self._recent)

    def add(self, request: Request, outcome: Outcome, state: bytes | None = None) -> None:
        if len(outcome.values):
            self._recent.append((request.cut(0, len(outcome.values)), outcome, state))
            in_series = outcome.series_values if outcome.shaped else 0
            self.series_values += in_series
            self.size += len(outcome.values) * max(len(outcome.outputs), ROW_VALUES) + in_series
        if len(self._recent) >= 1000:
            self._convert()

    def add_failures(self, request: Request, outcome: Outcome) -> None:
        places = sorted(outcome.failures)
        rows, replications = (column[places] for column in request.addresses())
        ones = np.ones(len(places), np.int64)
        points, streams = request.points[rows], request.streams[rows]
        self.add(
            Request(request.purpose, request.key, points, streams, replications, ones, len(ones)),
            Outcome(ones * np.nan, {}, dict(enumerate(outcome.failures[i] for i in places))),
        )

    def drain(self) -> pa.Table:
        self._convert()
        tables, self._tables, self.size = self._tables, [], 0
        return pa.concat_tables(tables or [LOG.empty_table()])

    def _convert(self) -> None:
        if not self._recent:
            return
        requests, outcomes, states = zip(*self._recent, strict=True)
        points, streams, first, counts = (
            np.concatenate([getattr(request, name) for request in requests])
            for name in ("points", "streams", "first", "counts")
        )
        sizes = [request.size for request in requests]
        whole = Request("search", requests[0].key, points, streams, first, counts, sum(sizes))
        ends, merged = np.cumsum(sizes).tolist(), Outcome.joined(outcomes)
        rows, replications = whole.addresses()
        carried = [(e - 1, s, o.cost) for e, s, o in zip(ends, states, outcomes, strict=True) if s]
        files = merged.files | {i: f.files for i, f in merged.failures.items() if f.files}

        def sparse(name: str, values: dict[int, Any]) -> pa.Array:
            kind = LOG.field(name).type
            if not values:
                return pa.nulls(whole.size, kind)
            return pa.array([values.get(i) for i in range(whole.size)], kind)

        columns = {
            "purpose": pa.array([r.purpose for r in requests]).take(
                np.repeat(range(len(sizes)), sizes)
            ),
            "stream": whole.streams[rows],
            "replication": replications,
            "x": list_column(whole.points[rows]),
            "value": merged.values,
            "outputs": map_column(merged.outputs, whole.size),
            **shaped_columns(merged.shaped, whole.size),
            "failure": sparse("failure", {i: f.kind for i, f in merged.failures.items()}),
            "message": sparse("message", {i: f.message for i, f in merged.failures.items()}),
            "files": sparse("files", files),
            "state": sparse("state", {i: state for i, state, _ in carried}),
            "cost": sparse("cost", {i: cost for i, _, cost in carried}),
        }
        self._tables, self._recent = [*self._tables, pa.table(columns, schema=LOG)], []


def state_bytes(state: Any) -> bytes | None:
    """A state that is an array, or a tuple, list or dict of arrays, without pickling; else None."""
    kind = type(state).__name__
    if type(state) is dict and all(isinstance(name, str) for name in state):
        arrays = state
    else:
        arrays = dict(enumerate(state if type(state) in (tuple, list) else [state]))
    if not arrays or not all(type(a) is np.ndarray and a.dtype != object for a in arrays.values()):
        return None
    buffer = io.BytesIO()
    np.savez(buffer, **{f"{kind}:{name}": array for name, array in arrays.items()})
    return buffer.getvalue()


def state_from(data: bytes) -> Any:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        kind = archive.files[0].partition(":")[0]
        arrays = {name.partition(":")[2]: archive[name] for name in archive.files}
    parts = list(arrays.values())
    return {"dict": arrays, "list": parts, "tuple": tuple(parts), "ndarray": parts[0]}[kind]
