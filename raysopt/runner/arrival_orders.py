"""Lets a redo of an asynchronous run take its results in the stored order."""

from raysopt.analysis.described import of_pair
from raysopt.engine.arrivals import arrival_rows
from raysopt.runner.kind import Pair
from raysopt.store.description import Description, Labels, pairs_of
from raysopt.store.journal import Journal
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS


def keep_arrival_order(pair: Pair, before: Reader, now: Description, journal: Journal) -> None:
    """Journal the order of a pair that is redone. For a changed pair it would only mean waiting."""
    if not (pair.search and pair.search.asynchronous):
        return
    if _fingerprints(before.description, pair.labels) != _fingerprints(now, pair.labels):
        return
    for row in of_pair(before.read("runs", [*KEYS, "arrival_order"]), pair.labels).to_pylist():
        if row["arrival_order"]:
            owner, rows = pair.owner(row["run"]), arrival_rows(row["arrival_order"])
            journal.earlier[owner] = rows
            journal.add(owner, rows)


def _fingerprints(description: Description, labels: Labels) -> object:
    pair = pairs_of(description).get(labels)
    return pair and (pair["fingerprint"], description["problems"][labels[0]]["fingerprint"])
