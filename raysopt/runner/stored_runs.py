"""An index of the runs that a folder holds."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.store.description import Labels, pairs_of
from raysopt.store.keys import places_of
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS

#: What is kept in memory of a stored run. `post_replications` is -1 if its score is exact.
_RUN = np.dtype(
    [
        ("run", np.int64),
        ("done", bool),
        ("failed", bool),
        ("observations", np.int64),
        ("post_replications", np.int64),
    ]
)


class StoredRuns:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._tables: dict[str, pa.Table] = {}
        pairs = list(pairs_of(reader.description))
        runs, places = [np.empty(0, _RUN)], [np.empty(0, np.int64)]
        for rows in reader.pieces("runs", [*KEYS, "status", "observations", "post_replications"]):
            runs.append(_as_records(rows))
            places.append(places_of(rows, pairs))
        every, place = np.concatenate(runs), np.concatenate(places)
        order = np.lexsort([every["run"], place])
        ends = np.bincount(place, minlength=len(pairs)).cumsum()
        self._runs = dict(zip(pairs, np.split(every[order], ends), strict=False))

    def runs_of(self, labels: Labels) -> np.ndarray:
        return self._runs.get(labels, np.empty(0, _RUN))

    def has_results(self, labels: Labels) -> bool:
        return not self.runs_of(labels)["failed"].all()

    def lacking(self, labels: Labels, wanted: range) -> Sequence[int]:
        """The numbers of a pair's runs that are not done."""
        stored = self.runs_of(labels)
        if not stored["done"].any():
            return wanted
        numbers = np.arange(wanted.start, wanted.stop)
        return np.setdiff1d(numbers, stored["run"][stored["done"]], assume_unique=True).tolist()

    def table(self, name: str) -> pa.Table:
        """A whole table, read once for all pairs."""
        if name not in self._tables:
            self._tables[name] = self.reader.read(name)
        return self._tables[name]


def _as_records(rows: pa.Table) -> np.ndarray:
    records = np.empty(len(rows), _RUN)
    records["run"] = rows["run"].to_numpy()
    for status in ("done", "failed"):
        records[status] = pc.equal(rows["status"], status).to_numpy()
    for name in ("observations", "post_replications"):
        records[name] = rows[name].fill_null(-1).to_numpy()
    return records
