"""Fits a job to what its folder holds: refuses a conflict, and otherwise describes the union."""

from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import UTC, datetime

from raysopt.errors import RaysoptError, within
from raysopt.identity.fingerprint import release_of, without_release
from raysopt.runner.conflicts import conflicts, refusal
from raysopt.runner.plan import Plan
from raysopt.runner.provenance import library_versions, resolved_job
from raysopt.runner.stored_runs import StoredRuns
from raysopt.store.aside import check_label, pairs_labelled
from raysopt.store.description import (
    Description,
    Labels,
    StoredPair,
    StoredProblem,
    cover,
    pairs_of,
    still_skipped,
)
from raysopt.store.reader import Reader
from raysopt.store.schema import FORMAT, storable


@dataclass
class Union:
    """A job and its folder together. Stored pairs go by the labels that they have had so far."""

    #: The new study.json, less its manifest.
    description: Description = field(default_factory=Description)
    relabelled: dict[Labels, Labels] = field(default_factory=dict)
    #: The pairs that `redo` names, and those that have changed since all of their runs failed.
    redone: list[Labels] = field(default_factory=list)
    failed: list[Labels] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_fits(plan: Plan, reader: Reader, location: str) -> None:
    """Raise the refusal that the job would meet in a folder. This only reads."""
    reconcile(plan, reader.description, StoredRuns(reader), (), location)


def reconcile(
    plan: Plan, stored: Description, held: StoredRuns, journalled: Collection[str], location: str
) -> Union:
    """`journalled` has the ids of the pairs with observations in the journal."""
    return _Reconciler(plan, stored, held, journalled).union(location)


class _Reconciler:
    def __init__(
        self, plan: Plan, stored: Description, held: StoredRuns, journalled: Collection[str]
    ) -> None:
        self._plan, self._stored, self._held = plan, stored, held
        self._union = Union()
        #: The stored pairs that are not yet accounted for.
        self._old = deepcopy(pairs_of(stored))
        self._new = {pair.labels: pair.description.copy() for pair in plan.pairs}
        #: The others hold failed runs at most, so a mended simulator simply replaces them.
        self._worth_keeping = {
            labels
            for labels, pair in self._old.items()
            if held.has_results(labels) or pair["id"] in journalled
        }
        #: For each of the job's pairs that goes on from a stored one, that one's labels.
        self._continues: dict[Labels, Labels] = {}

    def union(self, location: str) -> Union:
        old, union = self._old, self._union
        self._take_out_redone()
        self._match_unchanged()
        union.failed = [labels for labels in old if labels not in self._worth_keeping]
        for labels in union.failed:
            del old[labels]
        self._take_out_sequels()
        self._part_releases()
        found = [
            conflict
            for labels, pair in old.items()
            for conflict in conflicts(
                self._plan, self._stored, pair, self._new.get(union.relabelled.get(labels, labels))
            )
        ]
        if found:
            raise RaysoptError(
                refusal(location, found) + self._plan.kind.how_to_go_on(self._plan, old, location)
            )
        union.description = self._describe()
        return union

    def _take_out_redone(self) -> None:
        job = Description(problems=self._plan.problems, pairs=list(self._new.values()))
        for label in dict.fromkeys(self._plan.redo):
            ours, theirs = pairs_labelled(job, label), pairs_labelled(self._stored, label)
            if not ours:
                self._refuse_to_redo(label, job, is_stored=bool(theirs))
            ids = {self._new[labels]["id"] for labels in ours}
            theirs += [
                labels  # which would otherwise just be relabelled
                for labels, pair in self._old.items()
                if pair["id"] in ids and labels not in self._new
            ]
            for labels in ours:
                self._new[labels]["redoing"] = True
            theirs = [labels for labels in dict.fromkeys(theirs) if labels in self._old]
            if theirs and all(map(self._is_being_redone, theirs)):
                self._union.warnings.append(
                    f"The last job to redo {label} did not finish, and this one carries it on. "
                    "To start once more instead, take its runs out with `raysopt drop`."
                )
                continue
            for labels in theirs:
                del self._old[labels]
                self._union.redone.append(labels)

    def _refuse_to_redo(self, label: str, job: Description, is_stored: bool) -> None:
        with self._plan.job.checking(), within("redo"):
            if is_stored:
                raise RaysoptError(
                    f"This job does not run {label}, so it cannot redo it. Add it to the job, or "
                    "set its runs aside with `raysopt drop`."
                )
            check_label(label, job)

    def _is_being_redone(self, labels: Labels) -> bool:
        old, new = self._old[labels], self._new.get(labels)
        return bool(new and old.get("redoing") and _is_same(old, new))

    def _match_unchanged(self) -> None:
        """A stored pair goes on under its own labels if it can, and otherwise under new ones."""
        for labels, pair in self._new.items():
            if labels in self._old and _is_same(self._old[labels], pair):
                self._continue(labels, labels)
        by_id = {pair["id"]: labels for labels, pair in self._old.items()}
        for labels, pair in self._new.items():
            earlier = by_id.get(pair["id"])
            is_free = earlier in self._old and labels not in self._continues
            if earlier and is_free and _is_same(self._old[earlier], pair):
                self._continue(labels, earlier)
                self._union.relabelled[earlier] = labels

    def _continue(self, labels: Labels, earlier: Labels) -> None:
        pair, stored = self._new[labels], self._old.pop(earlier)
        self._continues[labels] = earlier
        cover(pair, stored)
        pair["time"] = stored["time"]
        if "added" in stored:
            pair["added"] = stored["added"]
        if "values" in stored and earlier in self._worth_keeping:
            pair["values"] = stored["values"]
        if stored.get("redoing"):
            pair["redoing"] = True

    def _take_out_sequels(self) -> None:
        """What followed from an optimization's answer goes when that answer changes."""
        for labels in self._old.keys() & self._new.keys():
            if "follows" in self._new[labels]:
                del self._old[labels]
                self._union.redone.append(labels)

    def _part_releases(self) -> None:
        """Runs of two revisions of a solver never share a label."""
        solvers = {solver: pair["fingerprint"] for (_, solver), pair in self._new.items()}
        outdated: dict[str, list[Labels]] = {}
        for labels, pair in self._old.items():
            before = pair["fingerprint"]
            now = (
                self._new[labels]["fingerprint"] if labels in self._new else solvers.get(labels[1])
            )
            if now and before.get("solver") == now.get("solver"):
                alike = labels not in self._new or without_release(before) == without_release(now)
                if alike and release_of(before) != release_of(now):
                    outdated.setdefault(labels[1], []).append(labels)
        for solver, stored in outdated.items():
            if self._is_finished(solver):
                self._keep_release(solver, stored)
            else:
                self._relabel_release(solver, stored)

    def _is_finished(self, solver: str) -> bool:
        """Whether the stored runs answer all that the job asks of a solver."""
        for pair in self._plan.pairs:
            if pair.labels[1] == solver and pair.labels not in self._continues:
                old, new = self._old.get(pair.labels), pair.description
                if (
                    old is None
                    or self._held.lacking(pair.labels, pair.numbers)
                    or not _has_same_code(old, new)
                ):
                    return False
        return True

    def _keep_release(self, solver: str, stored: list[Labels]) -> None:
        before = self._old[stored[0]]["fingerprint"]
        for labels in stored:
            if labels in self._new:
                self._new[labels] = self._old[labels]  # whose problem is still checked
                self._continues[labels] = labels
        if "source" in before:  # its own author raised the revision, and expects a change
            self._union.warnings.append(
                f"These are the stored runs of {solver}, from {release_of(before)}. To make them "
                "with the solver as it is now, use --redo."
            )

    def _relabel_release(self, solver: str, stored: list[Labels]) -> None:
        taken = {solver for _, solver in [*self._old, *self._new]}
        names = {}
        for labels in stored:
            pair = self._old[labels]
            release = release_of(pair["fingerprint"])
            if release not in names:
                names[release] = f"{solver} ({release})"
                while names[release] in taken:
                    names[release] += "'"
            pair["solver"] = names[release]
            self._union.relabelled[labels] = (labels[0], names[release])
        self._union.warnings.append(
            f"{solver} has changed since its stored runs were made, so all of its runs are made "
            f"anew. The stored ones stay, as {' and '.join(map(repr, names.values()))}."
        )

    def _describe(self) -> Description:
        plan, stored, study = self._plan, self._stored, self._plan.job.study
        now = datetime.now(UTC).isoformat()
        for labels, pair in self._new.items():
            if labels not in self._continues:
                pair |= {"added": now, "time": {"simulating": 0.0, "solving": 0.0}}
        others = [pair for labels, pair in self._old.items() if pair is not self._new.get(labels)]
        pairs = [*self._new.values(), *others]
        problems = self._problems()
        skipped = [*stored.get("skipped", ()), *(skipped._asdict() for skipped in plan.skipped)]
        return Description(
            format=FORMAT,
            kind=study.kind,
            name=study.name,
            job=storable(resolved_job(study)),
            versions=library_versions(),
            problems=problems,
            pairs=pairs,
            skipped=still_skipped(skipped, problems, pairs),
            set_aside=list(stored.get("set_aside", ())),
            time=stored.get("time", {"elapsed": 0.0, "available": 0.0}),
        )

    def _problems(self) -> dict[str, StoredProblem]:
        """The job's problems, with what is known of those that have results, and the others."""
        problems = {label: problem.copy() for label, problem in self._plan.problems.items()}
        origins = {labels: labels for labels in self._old} | self._continues
        for (label, _), earlier in origins.items():
            stored = self._stored["problems"][earlier[0]]
            problem = problems.setdefault(label, stored)
            if earlier in self._worth_keeping and "values" in stored:
                problem["values"] = stored["values"]
            if earlier in self._worth_keeping and "samples" in stored:
                problem["samples"] = stored["samples"]
        return problems


def _is_same(old: StoredPair, new: StoredPair) -> bool:
    return old["id"] == new["id"] and _has_same_code(old, new)


def _has_same_code(old: StoredPair, new: StoredPair) -> bool:
    if old["fingerprint"].get("source") != new["fingerprint"].get("source"):
        return False
    return "source" not in old or old["source"] == new.get("source")
