"""Finds the parts of a folder that are damaged or missing, and the runs that they held."""

from dataclasses import dataclass

from raysopt.store.description import pairs_of
from raysopt.store.keys import rows_per_run
from raysopt.store.schema import KEYS, TABLES, Key
from raysopt.store.writer import Writer


@dataclass(frozen=True)
class Damage:
    #: The parts' paths.
    paths: list[str]
    #: The runs that lack their row, or have fewer rows in a damaged table than they should.
    runs: set[Key]

    def __str__(self) -> str:
        others = f", like {len(self.paths) - 1:,} more," if len(self.paths) > 1 else ""
        return f"{self.paths[0]} is damaged or missing{others}".rstrip(",")


def take_out_damage(writer: Writer) -> Damage:
    """Make the writer forget damaged parts, and all other rows of their runs."""
    parts = [
        (table, name)
        for table in TABLES
        for name, entry in writer.parts(table).items()
        if writer.part_bytes(table, name, entry) is None
    ]
    for table, name in parts:
        writer.forget(table, name)
    runs = _incomplete(writer, {table for table, _ in parts}) if parts else set()
    writer.remove(runs)
    return Damage([f"{table}/{name}" for table, name in parts], runs)


def _incomplete(writer: Writer, damaged: set[str]) -> set[Key]:
    counts = {table: rows_per_run(writer.read(table, list(KEYS))) for table in TABLES}
    pairs, complete = pairs_of(writer.description), set()
    for row in writer.read("runs").to_pylist():
        key = (row["problem"], row["solver"], row["run"])
        pair = pairs[key[:2]]
        details, judges_answer = set(pair["makes"]), "final_replications" in pair
        if judges_answer:  # it may have points as well
            details |= damaged & {"points"}
        if pair["record"] != "all":
            due = row["failures"] + (row["scoring_failures"] or 0)
        elif "trace" in details and not judges_answer:  # its scoring comes on top of the budget
            due = row["observations"] + (row["scoring_observations"] or 0)
        else:
            due = row["observations"]
        observed = "observations" not in damaged or counts["observations"].get(key, 0) >= due
        if observed and all(key in counts[table] for table in details):
            complete.add(key)
    return {key for table in counts.values() for key in table} - complete
