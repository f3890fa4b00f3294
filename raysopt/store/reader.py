"""Reads what a results folder has committed, even while its driver is writing."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from raysopt.errors import RaysoptError, warn
from raysopt.store.description import Description, Part, pairs_of
from raysopt.store.folder import Folder
from raysopt.store.keys import ranks_of
from raysopt.store.layout import DESCRIPTION, SPARE, STAGED
from raysopt.store.migrations import migrate_description, migrate_rows
from raysopt.store.schema import FORMAT, TABLES, conform

#: A folder whose tables are no larger than this can be held in memory.
_MOST_HELD_BYTES = 2**24


class Reader:
    """`description` is study.json. Its manifest lists the parts that count, with checksums."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.description = read_description(folder)
        self._held: dict[str, bytes] = {}  # by checksum

    def hold(self) -> None:
        """Keep small tables in memory, so that they outlast any change to the folder."""
        parts = [(table, *part) for table in TABLES for part in self.parts(table).items()]
        if sum(entry["bytes"] for *_, entry in parts) <= _MOST_HELD_BYTES:
            for table, name, entry in parts:
                if data := self.part_bytes(table, name, entry):
                    self._held[entry["sha256"]] = data

    def parts(self, table: str) -> dict[str, Part]:
        return self.description.get("manifest", {}).get(table, {})

    def part_bytes(self, table: str, name: str, entry: Part) -> bytes | None:
        """None if the part is missing or damaged. It may be on its way from staging."""
        if entry["sha256"] in self._held:
            return self._held[entry["sha256"]]
        for path in (f"{table}/{name}", f"{STAGED}/{table}/{name}", f"{table}/{name}"):
            data = self.folder.read(path)
            if data is not None and checksum(data) == entry["sha256"]:
                return data
        return None

    def rows_of(
        self, table: str, entry: Part, data: bytes, columns: Sequence[str] | None = None
    ) -> pa.Table:
        """The rows in a part's bytes, in today's format."""
        if "format" not in entry:
            return from_parquet(data, TABLES[table], columns)
        rows = migrate_rows(table, from_parquet(data, TABLES[table]), self.description)
        return rows.select(columns or TABLES[table].names)

    def pieces(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """The sound parts of a table, one at a time, from a folder that nobody else is changing."""
        for name, entry in self.parts(table).items():
            if data := self.part_bytes(table, name, entry):
                yield self.rows_of(table, entry, data, columns)

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        """A whole table, in the job's order, less any damaged parts."""
        while True:
            good, bad = [], []
            for name, entry in self.parts(table).items():
                if data := self.part_bytes(table, name, entry):
                    good.append(self.rows_of(table, entry, data, columns))
                else:
                    bad.append(name)
            if bad:
                self._catch_up()
            if all(name in self.parts(table) for name in bad):  # or else it was just compacted
                break
        for name in bad:
            warn(
                f"{self.folder.location}/{table}/{name} is damaged or missing, and is left out. "
                "Run the job again into this folder to redo the runs that it held."
            )
        return self._joined(table, good, columns)

    def _catch_up(self) -> None:
        """Follow a job that has moved on, but never to another job's rows."""
        now = read_description(self.folder)
        if not now or not _origins(self.description) <= _origins(now):
            raise RaysoptError(
                f"The results in {self.folder.location} have been {'changed' if now else 'removed'}"
                " since they were opened. Load them again from where they are now."
            )
        self.description = now

    def _joined(self, table: str, parts: list[pa.Table], columns: Sequence[str] | None) -> pa.Table:
        empty = TABLES[table].empty_table()
        return self.in_order(
            pa.concat_tables(parts or [empty.select(columns or empty.schema.names)])
        )

    def ranks(self, rows: pa.Table) -> np.ndarray:
        """A number for each row's run, rising in the job's order."""
        return ranks_of(rows, list(pairs_of(self.description)))

    def in_order(self, rows: pa.Table) -> pa.Table:
        ranks = 2 * self.ranks(rows)
        if "purpose" in rows.column_names:  # scoring may have been done again, later
            ranks += pc.equal(rows["purpose"], "score").to_numpy()
        return rows if (np.diff(ranks) >= 0).all() else rows.take(ranks.argsort(kind="stable"))


def reader_of_results(folder: Folder) -> Reader:
    reader = Reader(folder)
    if not reader.description:
        raise RaysoptError(
            f"There are no results in {folder.location}: it has no {DESCRIPTION}. "
            "Give the folder that a job was run into."
        )
    return reader


def _origins(description: Description) -> set[Any]:
    """What the rows of each pair came from."""
    scoring = description["job"].get("post_replications")
    pairs = pairs_of(description)
    return {(labels, pair["id"], pair["added"], scoring) for labels, pair in pairs.items()}


def read_description(folder: Folder) -> Description:
    """study.json, or nothing if the folder holds no results."""
    data = folder.read(DESCRIPTION)
    description = parsed(data) or parsed(folder.read(SPARE))
    if description is None and data is not None:
        raise RaysoptError(
            f"{folder.location}/{DESCRIPTION} is damaged, or is not raysopt's. Restore it, or "
            "choose another folder. pandas.read_parquet can still read any tables there."
        )
    if description and description["format"] > FORMAT:
        raise RaysoptError(
            f"{folder.location} has format {description['format']}, and this raysopt reads up to "
            f"{FORMAT}. Upgrade raysopt."
        )
    return migrate_description(description) if description else {}


def parsed(data: bytes | None) -> Description | None:
    try:
        description = json.loads(data or b"")
        valid = isinstance(description["format"], int)
        valid = valid and (description["format"] > FORMAT or "manifest" in description)
    except (ValueError, KeyError, TypeError):
        return None
    return description if valid else None


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def to_parquet(rows: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with suppress(pa.ArrowInvalid, pa.ArrowCapacityError):  # a column of over 2 GiB stays in chunks
        rows = rows.combine_chunks()  # so that the same rows give the same bytes
    # Dictionaries and statistics for outputs would cost more than writing them.
    plain: Any = _leaves(rows.schema) if "series" in rows.column_names else True
    options = {"use_dictionary": plain, "write_statistics": plain, "write_batch_size": 8192}
    pq.write_table(rows, sink, compression="zstd", store_schema=False, **options)
    return sink.getvalue().to_pybytes()


@cache
def _leaves(schema: pa.Schema) -> list[str]:
    """The paths of a table's columns in Parquet, but for the numbers in outputs and series."""
    sink = pa.BufferOutputStream()
    pq.write_table(schema.empty_table(), sink)
    columns = pq.read_metadata(pa.BufferReader(sink.getvalue())).schema
    return [
        column.path
        for column in columns
        if not column.path.startswith(("outputs.", "series."))
        or column.physical_type == "BYTE_ARRAY"
    ]


def from_parquet(data: bytes, schema: pa.Schema, columns: Sequence[str] | None = None) -> pa.Table:
    """Columns that the file lacks are null."""
    wanted = pa.schema([schema.field(name) for name in columns or schema.names])
    file = pq.ParquetFile(pa.BufferReader(data))
    present = [name for name in wanted.names if name in file.schema_arrow.names]
    return conform(file.read(present, use_threads=False), wanted)
