"""Lets a redo of an asynchronous run take its results in the stored order."""

from raysopt.analysis.described import of_pair
from raysopt.engine.arrivals import arrival_rows
from raysopt.runner.kind import Pair
from raysopt.store.comparing import differences
from raysopt.store.description import Description, pairs_of
from raysopt.store.journal import Journal, owner_of
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS


def keep_arrival_order(pair: Pair, before: Reader, now: Description, journal: Journal) -> None:
    """Journal the order of a pair that is redone. For a changed pair it would only mean waiting."""
    if not (pair.search and pair.search.asynchronous):
        return
    stored, redone = pairs_of(before.description).get(pair.labels), pairs_of(now)[pair.labels]
    if stored is None or differences(stored, redone):
        return
    label = pair.labels[0]
    if differences(before.description["problems"][label], now["problems"][label]):
        return
    for row in of_pair(before.read("runs", [*KEYS, "arrival_order"]), pair.labels).to_pylist():
        if row["arrival_order"]:
            owner, rows = owner_of(redone, row["run"]), arrival_rows(row["arrival_order"])
            journal.earlier[owner] = rows
            journal.add(owner, rows)
