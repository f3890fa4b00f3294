"""The costly observations of unfinished runs. Private, and gone once they are all stored."""

from collections import defaultdict
from collections.abc import Callable, Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.errors import warn
from raysopt.store.description import StoredPair
from raysopt.store.folder import Folder
from raysopt.store.layout import JOURNAL, place_aside
from raysopt.store.migrations import migrate_journal
from raysopt.store.reader import checksum, from_parquet, to_parquet
from raysopt.store.rows import without_secrets
from raysopt.store.schema import FORMAT, LOG

#: So many files of one level are merged into one of the next, so a night leaves few files.
_FAN_IN = 32
_ROWS = LOG.append(pa.field("owner", pa.string()))


class Journal:
    """Rows belong to an owner, which names one run. A row may be there twice; that is harmless."""

    def __init__(self, folder: Folder, secrets: Collection[str] = ()) -> None:
        self._folder, self._secrets = folder, secrets
        self._waiting: list[pa.Table] = []
        self._owners: dict[str, set[str]] = {}  # by file
        self._done: set[str] = set()
        self._damaged: set[str] = set()
        pieces = defaultdict(list)
        for name in folder.names(JOURNAL):
            by_owner = _by_owner(self._read(name))
            self._owners[name] = set(by_owner)
            for owner, rows in by_owner.items():
                pieces[owner].append(rows)
        #: What earlier attempts left, by owner.
        self.earlier = {owner: pa.concat_tables(rows) for owner, rows in pieces.items()}

    def add(self, owner: str, log: pa.Table) -> None:
        self._waiting.append(log.append_column("owner", pa.repeat(owner, len(log))))

    def forget(self, owner: str) -> None:
        """Call this once the owner's run is committed."""
        self._done.add(owner)
        self.earlier.pop(owner, None)

    def prune(self, owner: str, is_needed: Callable[[pa.Table], np.ndarray]) -> None:
        """Drop those of an unfinished run's rows that are committed."""
        names = [name for name, owners in self._owners.items() if owner in owners]
        rows = pa.concat_tables([_ROWS.empty_table(), *map(self._read, names)])
        kept = pc.not_equal(rows["owner"], owner).to_numpy().copy()
        if not kept.all():
            kept[~kept] = is_needed(rows.filter(~kept))
        if not kept.all():
            written = self._write(0, [rows.filter(kept)])
            for name in set(names) - {written}:
                self._delete(name)

    def hand_over(self, ids: Collection[str], folder: Folder) -> None:
        """Move the earlier observations of these pairs into another folder's journal."""
        owners = {owner for owner in self.earlier if id_of(owner) in ids}
        other = Journal(folder)
        for owner in owners:
            other.add(owner, self.earlier[owner])
            self.forget(owner)
        other.flush()
        names = [name for name, has in self._owners.items() if has & owners]
        self._write(1, [self._read(name) for name in names])
        for name in names:
            self._delete(name)
        self._done -= owners  # their runs may be made again

    def flush(self) -> None:
        self._write(0, self._waiting)
        self._waiting = []
        for name in [name for name, owners in self._owners.items() if owners <= self._done]:
            self._delete(name)
        for level in range(2):
            names = [name for name in self._owners if name.startswith(f"{level}-")]
            if len(names) >= _FAN_IN:
                self._write(level + 1, [self._read(name) for name in names])
                for name in names:
                    self._delete(name)
        self._done &= set().union(*self._owners.values())

    def _write(self, level: int, tables: list[pa.Table]) -> str | None:
        rows = pa.concat_tables([_ROWS.empty_table(), *tables])
        rows = rows.filter(pc.invert(pc.is_in(rows["owner"], pa.array(self._done, pa.string()))))
        if len(rows):
            data = to_parquet(without_secrets(rows, self._secrets))
            name = f"{level}-{checksum(data)[:32]}.{FORMAT}.parquet"
            self._folder.write(f"{JOURNAL}/{name}", data)
            self._owners[name] = set(rows["owner"].unique().to_pylist())
            return name
        return None

    def _read(self, name: str) -> pa.Table:
        data = self._folder.read(f"{JOURNAL}/{name}") or b""
        if checksum(data)[:32] in name:
            return migrate_journal(name, from_parquet(data, _ROWS))
        self._damaged.add(name)
        return _ROWS.empty_table()

    def _delete(self, name: str) -> None:
        path = f"{JOURNAL}/{name}"
        if name in self._damaged and self._folder.read(path) is not None:
            place = place_aside("damaged")
            self._folder.move(path, f"{place}/damaged/{name}")
            warn(
                f"{self._folder.location}/{path} is damaged: its observations are made again. "
                f"It is set aside in {place}."
            )
        self._folder.delete(path)
        del self._owners[name]


def owner_of(pair: StoredPair, run: int) -> str:
    """A run's name in the journal."""
    return f"{pair['id']}/{run}"


def id_of(owner: str) -> str:
    return owner.partition("/")[0]


def _by_owner(rows: pa.Table) -> dict[str, pa.Table]:
    rows = rows.sort_by("owner")
    counts = rows["owner"].value_counts()
    sizes = counts.field("counts").to_numpy()
    log = rows.drop_columns("owner")
    spans = zip(counts.field("values").to_pylist(), np.cumsum(sizes) - sizes, sizes, strict=True)
    return {owner: log.slice(start, size) for owner, start, size in spans}
