"""Several folders as one: `ro.load` reads through a pool, and `merge` writes one out."""

from collections.abc import Callable, Collection, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.errors import RaysoptError, warn
from raysopt.store.comparing import Conflict, conflicts, doubts, is_close
from raysopt.store.description import Labels, labels_of, pairs_of
from raysopt.store.joining import joined, renamed
from raysopt.store.keys import in_pairs, ranks_of, relabelled
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS, with_column

#: Of two folders' copies of a run, the one whose status comes first here counts.
_PREFERENCE = {"done": 0, "stopped": 1, "failed": 2}
_SORTED = ["status", "observations", "post_replications"]
_COMPARED = ["x", "objective", "platform"]

#: Words the refusal of two folders, from their locations and what differs.
Refusal = Callable[[str, str, list[Conflict]], str]


class Member:
    """A folder in a pool. `problems` and `solvers` give new labels to those that take part."""

    def __init__(self, reader: Reader, problems: dict[str, str], solvers: dict[str, str]) -> None:
        self.reader, self.problems, self.solvers = reader, problems, solvers
        self.location, self.seed = reader.folder.location, reader.description["job"]["seed"]
        entries: list[Any] = [*reader.description["pairs"], *reader.description["skipped"]]
        self.names = {
            (problem, solver): (problems[problem], solvers[solver])
            for problem, solver in map(labels_of, entries)
            if problem in problems and solver in solvers
        }
        self.description = renamed(reader.description, self.names)

    def renamed(self, rows: pa.Table) -> pa.Table:
        changed = {old: new for old, new in self.names.items() if old != new}
        return relabelled(rows.filter(in_pairs(rows, self.names)), changed)

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        return self.renamed(self.reader.read(table, columns))


class Pool:
    """Each run counts once. A further seed's runs are numbered after those before it."""

    def __init__(
        self,
        members: Sequence[Member],
        order: Callable[[Labels], Any],
        refusal: Refusal,
        ignoring: Collection[str] = (),
    ) -> None:
        self.members, self._refusal = members, refusal
        for one, other in combinations(members, 2):
            two = one.description, other.description
            if found := conflicts(*two, ignoring) or list(doubts(*two)):
                raise RaysoptError(refusal(one.location, other.location, found))
        self.description = joined([member.description for member in members])
        self.description["pairs"].sort(key=lambda pair: order(labels_of(pair)))
        self._pairs = list(pairs_of(self.description))

        stored = [member.read("runs", [*KEYS, *_SORTED]) for member in members]
        ends: dict[int, int] = {}
        for member, rows in zip(members, stored, strict=True):
            end = int(rows["run"].to_numpy().max(initial=-1)) + 1
            ends[member.seed] = max(ends.get(member.seed, 0), end)
        #: What is added to the run numbers of each seed, so that no two seeds' runs are paired.
        self.offsets = dict(zip(ends, np.cumsum([0, *ends.values()]).tolist(), strict=False))
        #: A row for each run, with its `rank` in the pool and the `member` that it is read from.
        self.runs = self._chosen_runs(stored)
        self._ranks = [
            self.runs["rank"][self.runs["member"] == i].to_numpy() for i in range(len(members))
        ]
        self._add_up_time()
        if len(members) > 1:
            self._check_starts()

    def counted(self, i: int, rows: pa.Table) -> pa.Table:
        """Those of a member's renamed rows that count, with their numbers in the pool."""
        rows = self._renumbered(i, rows)
        return rows.filter(np.isin(ranks_of(rows, self._pairs), self._ranks[i]))

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        pieces = [self.counted(i, m.read(table, columns)) for i, m in enumerate(self.members)]
        rows = pa.concat_tables(pieces)
        return rows.take(ranks_of(rows, self._pairs).argsort(kind="stable"))

    def _renumbered(self, i: int, rows: pa.Table) -> pa.Table:
        return with_column(rows, "run", pc.add(rows["run"], self.offsets[self.members[i].seed]))

    def _frame(self, tables: Sequence[pa.Table]) -> pd.DataFrame:
        tables = [self._renumbered(i, rows) for i, rows in enumerate(tables)]
        members = np.repeat(np.arange(len(tables)), [len(rows) for rows in tables])
        rows = pa.concat_tables(tables)
        return rows.to_pandas().assign(member=members, rank=ranks_of(rows, self._pairs))

    def _chosen_runs(self, stored: Sequence[pa.Table]) -> pd.DataFrame:
        """From the member that got furthest with each, or else from the first."""
        runs = self._frame(stored)
        if runs["rank"].duplicated().any():
            runs = self._frame(
                [m.read("runs", [*KEYS, *_SORTED, *_COMPARED]) for m in self.members]
            )
        runs["preference"] = runs["status"].map(_PREFERENCE)
        runs = runs.sort_values(
            ["rank", "preference", "observations", "post_replications", "member"],
            ascending=[True, True, False, False, True],
        )
        is_copy = runs.duplicated("rank")
        copies = runs[is_copy & (runs["status"] == "done")]
        self._check_equal(copies.merge(runs[~is_copy], on="rank", suffixes=("", "_kept")))
        return runs[~is_copy]

    def _check_equal(self, twice: pd.DataFrame) -> None:
        """A run that is done in two folders must be the same run."""
        pairs, rounded = pairs_of(self.description), set()
        for run in twice.to_dict("records"):
            labels = run["problem"], run["solver"]
            ours, kept = self.members[run["member"]], self.members[run["member_kept"]]
            is_search = "checkpoints" in pairs[labels]
            if _agrees(run) and (is_search or _points(ours, labels) == _points(kept, labels)):
                continue
            if is_search and run["platform"] != run["platform_kept"]:
                rounded.add(run["rank"])
                continue
            text = f"run {run['run']} on {labels[0]} has other points or other results"
            conflict = Conflict("solver", labels[1], labels[1], text)
            raise RaysoptError(self._refusal(kept.location, ours.location, [conflict]))
        if rounded:
            warn(
                f"{len(rounded):,} runs came out differently on two platforms, which may round "
                "otherwise. Each counts once."
            )

    def _check_starts(self) -> None:
        """Run i of every solver has one start and one set of random numbers, and so one score."""
        traces = [m.read("trace", [*KEYS, "observations", "x", "objective"]) for m in self.members]
        starts = self._frame([rows.filter(pc.field("observations") == 0) for rows in traces])
        runs = self._frame([m.read("runs", [*KEYS, *_SORTED, "platform"]) for m in self.members])
        scoring = runs[["member", "rank", "post_replications", "platform"]]
        starts = starts.dropna(subset=["x", "objective"]).merge(scoring, on=["member", "rank"])
        seen: dict[tuple[Any, ...], Any] = {}
        for row in starts.fillna({"post_replications": 0}).to_dict("records"):
            libraries = row["platform"].partition(",")[2]
            key = row["problem"], row["run"], row["post_replications"], libraries, *row["x"]
            first = seen.setdefault(key, row)
            if first["member"] != row["member"] and not is_close(
                first["objective"], row["objective"]
            ):
                text = f"one start scored {first['objective']!r} and {row['objective']!r}"
                here, there = (self.members[r["member"]].location for r in (first, row))
                conflict = Conflict("problem", row["problem"], row["problem"], text)
                raise RaysoptError(self._refusal(here, there, [conflict]))

    def _add_up_time(self) -> None:
        """Runs that count once take their time once."""
        pairs, clock = pairs_of(self.description), {"elapsed": 0.0, "available": 0.0}
        for pair in pairs.values():
            pair["time"] = dict.fromkeys(pair["time"], 0.0)
        for member, ranks in zip(self.members, self._ranks, strict=True):
            counts = np.bincount(ranks >> 32, minlength=len(pairs)).tolist()
            counted = dict(zip(pairs, counts, strict=True))
            for name in clock if len(ranks) else ():
                clock[name] += member.description["time"][name]
            for theirs in member.reader.description["pairs"] if len(ranks) else ():
                labels = member.names.get(labels_of(theirs))
                share = min(1, counted[labels] / theirs["runs"]) if labels else 0
                for name, seconds in theirs["time"].items():
                    clock["available"] -= seconds * (1 - share)
                    if labels:
                        pairs[labels]["time"][name] += seconds * share
        self.description["time"] = clock


def _agrees(run: Any) -> bool:
    def is_equal(name: str) -> bool:
        ours, kept = (np.asarray(run[key], float) for key in (name, f"{name}_kept"))
        return np.array_equal(ours, kept, equal_nan=True)

    is_score_equal = is_equal("objective") or not is_equal("post_replications")
    return is_equal("observations") and is_equal("x") and is_score_equal


def _points(member: Member, labels: Labels) -> list[dict[str, Any]]:
    rows = member.read("points", [*KEYS, "x", "n"])
    return rows.filter(in_pairs(rows, [labels])).to_pylist()
