"""Brings a folder up to date with a job's results, also while that job is writing them."""

import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import cast

from raysopt.cluster.scheduler import Source
from raysopt.errors import RaysoptError, warn
from raysopt.store.aside import follow, set_runs_aside
from raysopt.store.description import Part, pairs_of
from raysopt.store.folder import Folder
from raysopt.store.keys import rows_per_run
from raysopt.store.layout import CALLS_FILES, PART, REPORT, STAGED
from raysopt.store.lease import Lease
from raysopt.store.reader import Reader, read_description
from raysopt.store.schema import KEYS, TABLES, Key
from raysopt.store.writer import Writer

#: A run by its pair's id and its number, and so whatever its labels are.
Run = tuple[str, int]


@dataclass
class Transfer:
    """Writes to a folder, and counts."""

    target: Folder
    files: int = 0
    size: int = 0

    def write(self, path: str, data: bytes) -> None:
        self.target.write(path, data)
        self.files += 1
        self.size += len(data)


def reader_of(source: Source) -> Reader:
    return Reader(cast(Folder, source))  # which only reads


def mirror(source: Source, target: Folder, finished: bool) -> Transfer:
    """Copy what `target` lacks. Parts are staged and then committed, as a driver's are."""
    theirs, transfer = reader_of(source), Transfer(target)
    if not theirs.description:
        raise RaysoptError(f"There are no results in {source.location} yet.")
    with Lease(target) as lease:
        ours = Writer(target, lease.confirm)
        before = deepcopy(ours.description)
        follow(ours, theirs.description)
        copy = _stage(theirs, transfer)
        if copy.description != before:
            _protect(ours, copy, source.location)
            target.delete(REPORT)  # which is made from the tables
        ours.description = copy.description
        ours.commit()
        extras = [f"{top}/{name}" for top in CALLS_FILES for name in source.names_below(top)]
        for path in [REPORT, *extras] if finished else extras:
            _check_name(path, not {"", ".", ".."} & set(re.split(r"[/\\]", path)))
            if target.read(path) is None and (data := source.read(path)) is not None:
                transfer.write(path, data)
    return transfer


def _stage(theirs: Reader, transfer: Transfer) -> Reader:
    """Fetch the parts that are lacking. Gives the target as it would be after a commit."""
    while True:
        copy = Reader(transfer.target)
        copy.description = theirs.description
        for table, name, entry in _lacking(copy):
            data = theirs.part_bytes(table, name, entry)
            if data is None:
                break
            transfer.write(f"{STAGED}/{table}/{name}", data)
        else:
            return copy
        theirs.description = read_description(theirs.folder)  # it may just have been merged
        if not theirs.description or theirs.parts(table).get(name) == entry:
            raise RaysoptError(
                f"{table}/{name} in {theirs.folder.location} is missing or fails its checksum. "
                "Submit the job again to redo the runs that it held, and then fetch."
            )


def _lacking(copy: Reader) -> Iterator[tuple[str, str, Part]]:
    for table in TABLES:
        for name, entry in copy.parts(table).items():
            _check_name(name, bool(PART.fullmatch(name)))
            if copy.part_bytes(table, name, entry) is None:
                yield table, name, entry


def _check_name(name: str, valid: bool) -> None:
    if not valid:
        raise RaysoptError(f"The results list {name!r}, which is not a name that raysopt gives.")


def _protect(ours: Writer, copy: Reader, source: str) -> None:
    """Refuse to replace runs that are only here, and set aside those with more rows here."""
    target, offered = ours.folder, _observations_made(copy)
    if lost := sum(offered.get(run, -1) < made for run, made in _observations_made(ours).items()):
        committed = Reader(target)
        for table in TABLES:
            for name in target.names(f"{STAGED}/{table}"):
                if name not in committed.parts(table):
                    target.delete(f"{STAGED}/{table}/{name}")
        raise RaysoptError(
            f"{target.location} holds other results: {lost:,} of its runs are not in {source}, "
            "and fetching would replace them. Fetch into another folder."
        )
    fuller: set[Key] = set()
    for table in TABLES:
        theirs = {run: count for run, _, count in _row_counts(copy, table)}
        fuller |= {
            key for run, key, count in _row_counts(ours, table) if count > theirs.get(run, 0)
        }
    if fuller:
        place = set_runs_aside(ours, fuller, "replaced")
        warn(
            f"{len(fuller):,} runs had rows here that {source} lacks, as when they were scored "
            f"with more replications. They are set aside in {target.location}/{place}."
        )


def _observations_made(reader: Reader) -> dict[Run, int]:
    """The number of observations of each run that did not fail."""
    pairs = pairs_of(reader.description)
    return {
        (pairs[row["problem"], row["solver"]]["id"], row["run"]): row["observations"]
        for row in reader.read("runs", [*KEYS, "status", "observations"]).to_pylist()
        if row["status"] != "failed"
    }


def _row_counts(reader: Reader, table: str) -> Iterator[tuple[Run, Key, int]]:
    pairs = pairs_of(reader.description)
    for key, count in rows_per_run(reader.read(table, list(KEYS))).items():
        yield (pairs[key[:2]]["id"], key[2]), key, count
