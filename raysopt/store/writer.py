"""Changes a results folder, so that a kill at any moment loses no committed row and doubles none.

A commit (1) stages its new parts out of sight, (2) replaces study.json, whose manifest makes them
count, (3) deletes the parts that they replace, and only then (4) moves them into their tables.
The next writer finishes steps 3 and 4 if this one could not. It cannot know that a part was
replaced, so it sets aside what this one would have deleted.
"""

import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.errors import RaysoptError, warn
from raysopt.store.description import Labels, Part
from raysopt.store.folder import Folder
from raysopt.store.keys import in_pairs, in_runs, relabelled
from raysopt.store.layout import DESCRIPTION, PART, REPORT, SPARE, STAGED, place_aside
from raysopt.store.parts import ROW_VALUES, SIZED, cut, part_size, sizes_of
from raysopt.store.reader import Reader, checksum, parsed, to_parquet
from raysopt.store.rows import without_secrets
from raysopt.store.schema import FORMAT, KEYS, TABLES, Key

_MOST_SMALL_PARTS = 32


class Writer(Reader):
    """Its caller holds the folder's lease. Changes count from the next `commit`."""

    def __init__(self, folder: Folder, confirm_lease: Callable[[], None]) -> None:
        super().__init__(folder)
        self.confirm_lease = confirm_lease
        #: The job's passwords and keys, which are masked in what is added.
        self.secrets: Collection[str] = ()
        self._begin()
        #: By run, the observations that have been appended, and do not fill a part yet.
        self._tails: dict[Key, pa.Table] = {}
        #: Whether study.json is damaged, so that the description came from its spare.
        self._is_torn = bool(data := folder.read(DESCRIPTION)) and parsed(data) is None
        self._as_opened = set(self._committed)
        self._was_compact = self.description.get("progress", {}).get("state") == "done"
        if not self.description:
            foreign = [f"{table}/{name}" for table in TABLES for name in folder.names(table)]
            if foreign or folder.read(REPORT) is not None:
                path = foreign[0] if foreign else REPORT
                raise RaysoptError(
                    f"{folder.location} holds {path}, but no {DESCRIPTION}: these are not results "
                    "that raysopt can add to. Choose a new or empty folder."
                )

    def _begin(self) -> None:
        #: The parts on disk, whether or not the manifest still lists them. None is overwritten.
        self._written = self._listed()
        self._committed = set(self._written)

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        """As it will be after the next commit."""
        return self._joined(table, list(self.pieces(table, columns)), columns)

    def pieces(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (self._part(table, name, columns) for name in list(self.parts(table)))

    def add(self, table: str, rows: pa.Table) -> None:
        """A long run's observations get full parts of their own, which are never merged."""
        rest = self._add_full_parts(rows) if table == "observations" else rows
        if len(rest) or not len(rows):
            self._add_part(table, rest)

    def append(self, run: Key, observations: pa.Table) -> None:
        """Add to a run's observations. They end in the same parts as if they came all at once."""
        if run not in self._tails:
            tails = [TABLES["observations"].empty_table()]

            def take_tail(rows: pa.Table) -> pa.Table:
                own = in_runs(rows, [run])
                tails.append(rows.filter(own))
                return _without(rows, own)

            self._rewrite(take_tail, ["observations"], full_parts=False)
            self._tails[run] = pa.concat_tables(tails)
        self._tails[run] = self._add_full_parts(pa.concat_tables([self._tails[run], observations]))

    def _add_full_parts(self, observations: pa.Table) -> pa.Table:
        """Returns the rows that are left."""
        full, rest = cut(observations, self.ranks(observations))
        for rows in full:
            self._add_part("observations", rows)["full"] = True
        return rest

    def _add_tails(self) -> None:
        tails, self._tails = self._tails, {}
        for rows in filter(len, tails.values()):
            self._add_part("observations", rows)

    def _add_part(self, table: str, rows: pa.Table) -> Part:
        # Named by content, timings aside: the same rows get the same name in every folder.
        rows = without_secrets(rows, self.secrets)
        data = to_parquet(rows)
        digest = checksum(data)
        content = checksum(to_parquet(rows.drop_columns("seconds"))) if table == "runs" else digest
        name = f"part-{content[:20]}.parquet"
        entry = self._written.get((table, name))
        if entry is None:
            self.folder.write(f"{STAGED}/{table}/{name}", data)
            entry = Part(rows=len(rows), bytes=len(data), sha256=digest)
        entry.pop("format", None)  # it is what today's format would write
        self._written[table, name] = entry
        self.description.setdefault("manifest", {}).setdefault(table, {})[name] = entry
        return entry

    def forget(self, table: str, name: str) -> None:
        """Take a damaged part off the manifest."""
        del self.parts(table)[name], self._written[table, name]
        self._committed.remove((table, name))

    def remove(
        self,
        runs: Collection[Key],
        but_search: Collection[Key] = (),
        tables: Iterable[str] = TABLES,
    ) -> None:
        """Drop all rows of these runs; of those in `but_search`, keep the search's observations."""

        def doomed(rows: pa.Table) -> np.ndarray:
            gone = in_runs(rows, runs)
            if "purpose" in rows.column_names:
                searched = pc.not_equal(rows["purpose"], "score").to_numpy()
                gone &= ~(searched & in_runs(rows, but_search))
            return gone

        if runs:
            self._rewrite(lambda rows: _without(rows, doomed(rows)), tables)

    def remove_failures(self, run: Key) -> None:
        """Drop a run's failed observations, which are to be tried again."""

        def without_failures(rows: pa.Table) -> pa.Table:
            return _without(rows, in_runs(rows, [run]) & rows["failure"].is_valid().to_numpy())

        self._rewrite(without_failures, ["observations"])

    def remove_pairs(self, pairs: Collection[Labels]) -> None:
        if pairs:
            self._rewrite(lambda rows: _without(rows, in_pairs(rows, pairs)))

    def relabel(self, labels: Mapping[Labels, Labels]) -> None:
        if labels:
            self._rewrite(lambda rows: relabelled(rows, labels))

    def _rewrite(
        self,
        change: Callable[[pa.Table], pa.Table],
        tables: Iterable[str] = TABLES,
        full_parts: bool = True,
    ) -> None:
        for table in tables:
            # A changed part may take the name of one that is still to be changed.
            earlier = list(self.parts(table).items())
            self.parts(table).clear()
            for name, entry in earlier:
                rows = self._part(table, name) if full_parts or "full" not in entry else None
                if rows is None or (changed := change(rows)) is rows:
                    self.parts(table)[name] = entry
                elif len(changed):
                    self.add(table, changed)

    def compact(self, fully: bool = False) -> None:
        """Merge small parts once there are many. `fully` gives the one layout that the rows have,
        whatever their history."""
        self._add_tails()
        if self._listed().keys() == self._as_opened and self._was_compact:
            return  # with nothing new, a folder keeps its layout
        for table in TABLES:
            parts = self.parts(table)
            most_rows = math.inf if fully else part_size() / ROW_VALUES / 2
            names = [n for n, p in parts.items() if p["rows"] < most_rows and "full" not in p]
            if fully or len(names) > _MOST_SMALL_PARTS:
                for name in names:
                    del parts[name]
                for rows in self._merged(table, names):
                    self.add(table, rows)

    def _merged(self, table: str, names: list[str]) -> Iterator[pa.Table]:
        """The rows of some parts in order, cut between runs, holding few parts at a time."""
        runs_in, counts = {}, []
        for name in names:
            rows = self._part(table, name, [*KEYS, *(SIZED if table == "observations" else ())])
            runs_in[name], places = np.unique(self.ranks(rows), return_inverse=True)
            counts.append(np.bincount(places, sizes_of(rows)))
        if not any(map(len, counts)):
            return
        runs, places = np.unique(np.concatenate(list(runs_in.values())), return_inverse=True)
        sizes = np.bincount(places, np.concatenate(counts))
        shards = (sizes.cumsum() - sizes) // part_size()
        load = lru_cache(4)(lambda name: self._part(table, name))
        for wanted in np.split(runs, np.flatnonzero(np.diff(shards)) + 1):
            low, high = wanted[0], wanted[-1]
            pieces = []
            for name, has in runs_in.items():
                if has.searchsorted(low) < has.searchsorted(high, "right"):
                    ranks = self.ranks(load(name))
                    pieces.append(load(name).filter((low <= ranks) & (ranks <= high)))
            yield self.in_order(pa.concat_tables(pieces))

    def commit(self) -> None:
        self.confirm_lease()
        self._add_tails()
        for table in TABLES:  # so that every table can be read from the start
            if not self.parts(table):
                self.add(table, TABLES[table].empty_table())
        self._migrate()
        data = json.dumps(self.description, indent=1, allow_nan=False).encode()
        if self._is_torn:
            self._set_description_aside()
        self.folder.write(DESCRIPTION, data)
        self.folder.write(SPARE, data)
        self._clear_tables()
        self._publish()
        self._begin()

    def _set_description_aside(self) -> None:
        place, self._is_torn = place_aside("damaged"), False
        self.folder.move(DESCRIPTION, f"{place}/damaged/{DESCRIPTION}")
        warn(
            f"{self.folder.location}/{DESCRIPTION} was damaged, and is restored from its spare. "
            f"The damaged one is in {place}."
        )

    def _migrate(self) -> None:
        """Write every part of an earlier release anew, so that each table keeps one schema."""
        for (table, name), entry in self._listed().items():
            if "format" in entry:
                self._written[table, name] = entry
                rows = self._part(table, name)
                del self.parts(table)[name]
                self.add(table, rows)
        self.description["format"] = FORMAT

    def _listed(self) -> dict[tuple[str, str], Part]:
        return {(table, name): e for table in TABLES for name, e in self.parts(table).items()}

    def _clear_tables(self) -> None:
        """Delete the parts that this commit replaced, and set aside those that it never knew."""
        unknown = []
        for table in TABLES:
            for name in self.folder.names(table):
                if name in self.parts(table):
                    continue
                if (table, name) in self._committed:
                    self.folder.delete(f"{table}/{name}")
                elif PART.fullmatch(name):
                    unknown.append(f"{table}/{name}")
        if unknown:
            place = place_aside("unlisted")
            for path in unknown:
                self.folder.move(path, f"{place}/{path}")
            warn(
                f"{self.folder.location} held parts that {DESCRIPTION} does not list, as after a "
                f"kill or when an older {DESCRIPTION} is put back. They are set aside in {place}."
            )

    def _publish(self) -> None:
        for table in TABLES:
            for name in self.folder.names(f"{STAGED}/{table}"):
                path, entry = f"{STAGED}/{table}/{name}", self.parts(table).get(name)
                is_own = (table, name) not in self._committed  # else a killed writer left it
                if entry and (is_own or checksum(self.folder.read(path) or b"") == entry["sha256"]):
                    self.folder.move(path, f"{table}/{name}")
                else:
                    self.folder.delete(path)

    def _part(self, table: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        entry = self._written[table, name]
        data = self.part_bytes(table, name, entry)
        if data is None:
            raise RaysoptError(
                f"{self.folder.location}/{table}/{name} is damaged or missing. "
                "Run the job again into this folder to redo the runs that it held."
            )
        return self.rows_of(table, entry, data, columns)


def _without(rows: pa.Table, gone: np.ndarray) -> pa.Table:
    return rows.filter(~gone) if gone.any() else rows
