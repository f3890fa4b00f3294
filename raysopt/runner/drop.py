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
from raysopt.store.folder import open_folder
from raysopt.store.journal import Journal
from raysopt.store.layout import REPORT
from raysopt.store.lease import Lease
from raysopt.store.reader import Reader, reader_of_results
from raysopt.store.writer import Writer


def drop(location: str | os.PathLike[str], labels: Sequence[str]) -> tuple[list[Labels], str]:
    """The pairs that these labels name, and where they are now."""
    folder = open_folder(location, writing=True)
    reader_of_results(folder)  # before a lease makes the folder
    with Lease(folder) as lease:
        before, writer = Reader(folder), Writer(folder, lease.confirm)
        named: set[Labels] = set()
        for label in labels:
            check_label(label, before.description)
            named.update(pairs_labelled(before.description, label))
        dropped = [pair for pair in pairs_of(before.description) if pair in named]
        kept = pairs_of(before.description).keys() - named
        damage = take_out_damage(writer)
        if damage.paths:
            place = set_damage_aside(before, damage)
            warn(f"{folder.location}/{damage}. What was left of its runs is in {place}.")
        aside = set_pairs_aside(before, Journal(folder), dropped, "dropped")
        writer.remove_pairs(dropped)
        writer.description = only(writer.description, kept)
        writer.description.setdefault("set_aside", []).append(aside)
        was_done = before.description["progress"]["state"] == "done"
        recount(writer, finished=was_done and all(key[:2] in named for key in damage.runs))
        writer.compact(fully=True)
        folder.delete(REPORT)
        writer.commit()
    if kept:
        refresh_report(Results(folder))
    return dropped, f"{folder.location}/{aside['folder']}"
