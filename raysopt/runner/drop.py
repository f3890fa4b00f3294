"""Takes a solver's or a problem's runs out of a folder, and keeps them inside it."""

import os
from collections.abc import Sequence

from raysopt.analysis.report import refresh_report
from raysopt.analysis.results import Results
from raysopt.errors import warn
from raysopt.store.aside import (
    check_label,
    only,
    pairs_labelled,
    recount,
    set_damage_aside,
    set_pairs_aside,
)
from raysopt.store.damage import take_out_damage
from raysopt.store.description import Labels, pairs_of
from raysopt.store.folder import InnerFolder, open_folder
from raysopt.store.journal import Journal
from raysopt.store.layout import REPORT
from raysopt.store.lease import Lease
from raysopt.store.reader import Reader, read_description, reader_of_results
from raysopt.store.writer import Writer


def drop(location: str | os.PathLike[str], labels: Sequence[str]) -> tuple[list[Labels], str]:
    """The pairs that these labels name, and where they are now. Asked again, it finishes up."""
    folder = open_folder(location, writing=True)
    reader_of_results(folder)  # before a lease makes the folder
    with Lease(folder) as lease:
        writer = Writer(folder, lease.confirm)
        was_begun = any(
            e.get("labels") == sorted(labels) for e in writer.description["set_aside"][-1:]
        )
        if not was_begun or any(pairs_labelled(writer.description, label) for label in labels):
            _take_out(writer, labels)
        writer.commit()
    if writer.description["pairs"]:
        refresh_report(Results(folder))
    aside = InnerFolder(folder, writer.description["set_aside"][-1]["folder"])
    return list(pairs_of(read_description(aside))), aside.location


def _take_out(writer: Writer, labels: Sequence[str]) -> None:
    folder, before = writer.folder, Reader(writer.folder)
    named: set[Labels] = set()
    for label in labels:
        check_label(label, before.description)
        named.update(pairs_labelled(before.description, label))
    dropped = [pair for pair in pairs_of(before.description) if pair in named]
    kept = [pair for pair in pairs_of(before.description) if pair not in named]
    damage = take_out_damage(writer)
    if damage.paths:
        place = set_damage_aside(before, damage)
        warn(f"{folder.location}/{damage}. What was left of its runs is in {place}.")
    aside = set_pairs_aside(before, Journal(folder), dropped, "dropped")
    writer.remove_pairs(dropped)
    writer.description = only(writer.description, kept)
    writer.description["set_aside"].append(aside | {"labels": sorted(labels)})
    was_done = before.description["progress"]["state"] == "done"
    recount(writer, finished=was_done and all(key[:2] in named for key in damage.runs))
    writer.compact(fully=True)
    folder.delete(REPORT)
