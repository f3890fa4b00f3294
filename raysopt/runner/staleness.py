"""Notices a change to a model or a solver that its fingerprint cannot see.

Strict digests that are as they were need no call. If they differ, three stored observations are
made again, and decide. docs/results.md has the table.
"""

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.engine.options import Options
from raysopt.errors import RaysoptError, warn
from raysopt.identity.values import (
    ANY_CONTENT,
    Strict,
    changed_values,
    problem_values,
    solver_values,
    stamp_of,
)
from raysopt.procedures.repeats import SAMPLES
from raysopt.runner.conflicts import Conflict, how_to_vouch, refusal
from raysopt.runner.plan import Plan
from raysopt.runner.repeating import mismatches
from raysopt.store.aside import without_grid
from raysopt.store.description import Sample, StoredPair, StoredProblem, Values, pairs_of
from raysopt.store.journal import Journal
from raysopt.store.rows import with_key
from raysopt.store.writer import Writer


class _Watched:
    """A problem or a solver, and its entries in study.json."""

    def __init__(self, label: str, find: partial[Strict]) -> None:
        self.label, self._find = label, find
        self.entries: list[StoredProblem | StoredPair] = []
        self.now = find()
        self._stamps = self._stamp_files()

    def changed(self) -> list[str]:
        stored = [entry["values"] for entry in self.entries if "values" in entry]
        names = (name for values in stored for name in changed_values(values, self.now.digests))
        return list(dict.fromkeys(names))

    def begin(self) -> None:
        for entry in self.entries:
            if self.now.digests and "values" not in entry:
                entry["values"] = Values(first=self.now.digests, written={})

    def note_files(self) -> None:
        stamps = self._stamp_files()
        self._note({name: ANY_CONTENT for name in stamps if stamps[name] != self._stamps[name]})

    def note_values(self) -> None:
        before, after = self.now.digests, self._find().digests
        names = [name for name in before | after if before.get(name) != after.get(name)]
        for entry in self.entries:
            if "values" in entry:
                names += [
                    name for name, held in entry["values"]["written"].items() if held == ANY_CONTENT
                ]
        self._note({name: after.get(name, "") for name in names})

    def _note(self, written: dict[str, str]) -> None:
        for entry in self.entries:
            if "values" in entry:
                entry["values"]["written"].update(written)

    def _stamp_files(self) -> dict[str, list[Any]]:
        return {name: [*map(stamp_of, paths)] for name, paths in self.now.files.items()}


class Staleness:
    """Checks a job against the folder that `writer` is about to commit, and notes what it did."""

    def __init__(self, plan: Plan, writer: Writer, journal: Journal, options: Options) -> None:
        self._plan, self._writer, self._journal = plan, writer, journal
        self._options = options
        self._stored = writer.description["problems"]
        self._pairs = pairs_of(writer.description)
        folder = Path(plan.job.folder).absolute()
        self._problems: dict[str, _Watched] = {}
        for label, problem in plan.instances.items():
            if problem.version is None:
                self._problems[label] = _Watched(label, partial(problem_values, problem, folder))
                self._problems[label].entries.append(self._stored[label])
        self._solvers: dict[int, _Watched] = {}
        for pair in plan.pairs:
            entry = self._pairs[pair.labels]
            if pair.solver is not None and entry["id"] == pair.description["id"]:
                if id(pair.solver) not in self._solvers:
                    find = partial(solver_values, pair.solver, folder)
                    self._solvers[id(pair.solver)] = _Watched(pair.labels[1], find)
                self._solvers[id(pair.solver)].entries.append(entry)

    def check(self, growing: Collection[str]) -> None:
        """`growing` has the labels of the problems that there is work to do on."""
        suspects = {}
        of_format_1 = {label for (label, _), pair in self._pairs.items() if "added" not in pair}
        for label, watched in self._problems.items():
            is_unknown = label in of_format_1 and "values" not in self._stored[label]
            if (names := watched.changed()) or (is_unknown and label in growing):
                suspects[label] = names
        samples = self._samples(suspects)
        causes = mismatches(self._plan, samples, self._options)
        found = []
        for label, names in suspects.items():
            cause = causes.get(label)
            if names and label not in samples:
                cause = "no stored observation can be repeated to test it"
            if cause:
                what = f"{_joined(names)} changed" if names else "it has changed"
                text = f"{label}: {what}, and {cause}. {how_to_vouch(self._stored[label])}"
                found.append(Conflict(text, without_grid(label, self._stored[label]["grid"])))
        if found:
            raise RaysoptError(refusal(self._writer.folder.location, found, can_relabel=False))
        self._warn(suspects)
        for label, watched in self._problems.items():
            if label in growing:
                watched.begin()
        for watched in self._solvers.values():
            watched.begin()

    def note(self, ended: bool) -> None:
        """Before a commit: what the job itself changes, such as a counter or a log, is no input."""
        for watched in [*self._problems.values(), *self._solvers.values()]:
            if ended:
                watched.note_values()
            else:
                watched.note_files()

    def _warn(self, suspects: dict[str, list[str]]) -> None:
        for label, names in suspects.items():
            if names:
                warn(
                    f"{label}: {_joined(names)} changed since its results were stored. Repeating "
                    "some of its observations showed no difference, so the results are kept. If "
                    f"the change matters, use --redo. {how_to_vouch(self._stored[label])}."
                )
        for watched in self._solvers.values():
            if names := watched.changed():
                warn(
                    f"{watched.label}: {_joined(names)} changed since its runs were stored, and "
                    "they are kept. If the change matters to the solver, use --redo."
                )

    def _samples(self, labels: Collection[str]) -> dict[str, list[Sample]]:
        """Those in study.json, or else some from the tables or the journal."""
        labels = [label for label in labels if self._plan.instances[label].state is None]
        samples = {label: self._stored[label].get("samples", []) for label in labels}
        lacking = {label for label in labels if not samples[label]}
        logs = chain(self._writer.pieces("observations"), self._journalled()) if lacking else ()
        for rows in logs:
            for label in lacking & set(rows["problem"].unique().to_pylist()):
                samples[label] = samples[label] or self._spread(rows, label)
            if all(samples.values()):
                break
        return {label: found for label, found in samples.items() if found}

    def _journalled(self) -> Iterator[pa.Table]:
        """For a job that was killed in its first run."""
        for pair in self._plan.pairs:
            log = self._journal.earlier.get(pair.owner(pair.numbers[0]))
            if log and "values" in self._stored[pair.labels[0]]:
                yield with_key(log, (*pair.labels, pair.numbers[0]))

    def _spread(self, rows: pa.Table, label: str) -> list[Sample]:
        simulated = pc.field("purpose").isin(["search", "score"]) & pc.is_finite(pc.field("value"))
        rows = rows.filter((pc.field("problem") == label) & simulated)
        places = np.unique(np.linspace(0, len(rows) - 1, min(SAMPLES, len(rows)), dtype=int))
        return [
            Sample(
                run=row["run"] + (self._pairs[label, row["solver"]].get("warm_starts", 0) << 32),
                purpose=row["purpose"],
                stream=row["stream"],
                replication=row["replication"],
                x=row["x"],
                value=row["value"],
                outputs=dict(row["outputs"] or ()),
            )
            for row in rows.take(places).to_pylist()
        ]


def _joined(names: Iterable[str]) -> str:
    *some, last = list(names)[:4]
    return f"{', '.join(some)} and {last} have" if some else f"{last} has"
