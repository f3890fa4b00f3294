"""Turns what earlier releases stored into today's format. No other module knows their formats.

All of it happens in memory, as a folder is read. The first commit then stores the outcome.
To add a step, write a function below and list it in one of the three tuples at the end.
"""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from raysopt.store.description import Description
from raysopt.store.schema import FORMAT


def migrate_description(stored: Any) -> Description:
    """study.json in today's form. It keeps its `format`, and marks each old part with it."""
    if stored["format"] < FORMAT:
        for step in _DESCRIPTION_STEPS:
            step(stored)
        for parts in stored["manifest"].values():
            for part in parts.values():
                part["format"] = stored["format"]
    return stored


def migrate_rows(table: str, rows: pa.Table, description: Description) -> pa.Table:
    """An old part's rows. They come with today's columns, which are null where they are new."""
    for step in _ROW_STEPS:
        rows = step(table, rows, description)
    return rows


def migrate_journal(name: str, rows: pa.Table) -> pa.Table:
    """A journal file's rows. Only since format 3 does a file's name give its format."""
    if f".{FORMAT}." not in name:
        for step in _JOURNAL_STEPS:
            rows = step(rows)
    return rows


def _give_pairs_their_kinds(study: Any) -> None:
    """What followed an optimization's answer was known only by the label "sensitivity"."""
    searches: dict[str, str] = {}
    for pair in study["pairs"]:
        pair["kind"] = study["kind"]
        if "checkpoints" in pair:
            searches.setdefault(pair["problem"], pair["solver"])
    for pair in study["pairs"]:
        if study["kind"] == "optimize" and "checkpoints" not in pair:
            pair["kind"] = "sensitivity"
            if search := searches.get(pair.get("scenario_of", pair["problem"])):
                pair["follows"] = search


#: Each changes study.json in place.
_DESCRIPTION_STEPS: tuple[Callable[[Any], None], ...] = (_give_pairs_their_kinds,)
#: Each takes a table's name, some whole runs of it and the migrated study.json, and returns rows.
_ROW_STEPS: tuple[Callable[[str, pa.Table, Description], pa.Table], ...] = ()
_JOURNAL_STEPS: tuple[Callable[[pa.Table], pa.Table], ...] = ()
