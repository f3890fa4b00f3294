"""Fits a job to what its folder holds: refuses a conflict, and otherwise describes the union."""

from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import UTC, datetime

from raysopt.errors import RaysoptError, within
from raysopt.identity.sources import digest
from raysopt.runner.kind import Plan
from raysopt.runner.provenance import description_of
from raysopt.runner.revisions import separate_revisions
from raysopt.runner.stored_runs import StoredRuns
from raysopt.store.aside import check_label, only, pairs_labelled
from raysopt.store.comparing import Conflict, changed_hints, conflicts, differences, listed
from raysopt.store.description import Description, Labels, StoredPair, pairs_of
from raysopt.store.joining import joined, renamed
from raysopt.store.reader import Reader
from raysopt.system import join_command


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
    reconcile(plan, StoredRuns(reader), (), location)


def reconcile(plan: Plan, held: StoredRuns, journalled: Collection[str], location: str) -> Union:
    """`journalled` has the ids of the pairs with observations in the journal."""
    job, now = description_of(plan), datetime.now(UTC).isoformat()
    for pair in job["pairs"]:
        pair |= {"added": now, "time": {"simulating": 0.0, "solving": 0.0}}
    return _Reconciler(plan, job, held, journalled).union(location)


def refusal(location: str, found: list[Conflict]) -> str:
    lines = [
        f"{location} holds results that this job conflicts with:",
        listed([f"{conflict.label}: {conflict.text}" for conflict in found]),
        "They are as they were. Undo the change, or use another folder (--out).",
    ]
    if labels := list(dict.fromkeys(conflict.entry for conflict in found if conflict.entry)):
        redo = join_command([word for label in labels for word in ("--redo", label)])
        drop = join_command(["raysopt", "drop", location, *labels])
        lines += [
            f"To set those runs aside and make them again, add {redo} (redo={labels!r} in Python).",
            f"To only set them aside: {drop}",
            "To keep both, give the changed problem or solver a new label.",
        ]
    return "\n".join(lines)


class _Reconciler:
    def __init__(
        self, plan: Plan, job: Description, held: StoredRuns, journalled: Collection[str]
    ) -> None:
        self._plan, self._job, self._held, self._union = plan, job, held, Union()
        nothing: Description = job | {"problems": {}, "pairs": [], "skipped": []}
        self._stored = deepcopy(held.reader.description) or nothing
        #: The stored pairs that are not yet accounted for, and the job's.
        self._old, self._new = pairs_of(self._stored), pairs_of(job)
        #: The others hold failed runs at most, so a mended simulator simply replaces them.
        self._worth_keeping = {
            labels
            for labels, pair in self._old.items()
            if held.has_results(labels) or pair["id"] in journalled
        }
        #: The stored pairs that stay, with their labels from now on.
        self._staying: dict[Labels, Labels] = {}

    def union(self, location: str) -> Union:
        old, union = self._old, self._union
        self._take_out_redone()
        with_results = {labels: old[labels] for labels in old if labels in self._worth_keeping}
        outdated = separate_revisions(
            self._plan, self._job, only(self._stored, with_results), self._held, union.warnings
        )
        self._staying |= outdated
        for labels in outdated:
            del old[labels]
        self._match_unchanged()
        for labels in list(old):
            if labels not in self._worth_keeping:
                union.failed.append(labels)
                del old[labels]
            elif "follows" in self._new.get(labels, ()):  # it goes with the answer that changed
                union.redone.append(labels)
                del old[labels]
        if old and (found := conflicts(only(self._stored, old), self._job)):
            advice = self._plan.kind.how_to_go_on(self._plan, old, location)
            raise RaysoptError(refusal(location, found) + advice)
        self._staying |= {labels: labels for labels in old}
        union.relabelled = {old: new for old, new in self._staying.items() if old != new}
        union.description = self._describe()
        return union

    def _take_out_redone(self) -> None:
        for label in dict.fromkeys(self._plan.redo):
            ours, theirs = pairs_labelled(self._job, label), pairs_labelled(self._stored, label)
            if not ours:
                self._refuse_to_redo(label, is_stored=bool(theirs))
            keys = {_key(self._job, self._new[labels]) for labels in ours}
            theirs += [
                labels  # which would otherwise just be relabelled
                for labels, pair in self._old.items()
                if labels not in self._new
                and _key(self._stored, pair) in keys
                and any(self._is_same(labels, new) for new in ours)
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

    def _refuse_to_redo(self, label: str, is_stored: bool) -> None:
        with self._plan.job.checking(), within("redo"):
            if is_stored:
                raise RaysoptError(
                    f"This job does not run {label}, so it cannot redo it. Add it to the job, or "
                    "set its runs aside with `raysopt drop`."
                )
            check_label(label, self._job)

    def _is_being_redone(self, labels: Labels) -> bool:
        was_begun = self._old[labels].get("redoing", False)
        return was_begun and labels in self._new and self._is_same(labels, labels)

    def _is_same(self, old: Labels, new: Labels) -> bool:
        """Under another label, all doubt makes it another thing, so that both can be kept."""
        problems = self._stored["problems"][old[0]], self._job["problems"][new[0]]
        for (before, now), was, label in zip(
            (problems, (self._old[old], self._new[new])), old, new, strict=True
        ):
            if differences(before, now):
                return False
            if was != label and "digests" in before:
                digests = before["digests"]
                is_untestable = digests.get("unknown") and digests["certain"]
                if changed_hints(digests, now["digests"]) or (
                    is_untestable and "samples" not in before
                ):
                    return False
        return True

    def _match_unchanged(self) -> None:
        """A stored pair goes on under its own labels if it can, and otherwise under new ones."""
        unmatched = []
        for labels in self._new:
            if labels in self._old and self._is_same(labels, labels):
                self._go_on(labels, labels)
            else:
                unmatched.append(labels)
        alike: dict[str, list[Labels]] = {}
        for labels, pair in self._old.items():
            alike.setdefault(_key(self._stored, pair), []).append(labels)
        for labels in unmatched if alike else ():
            for earlier in alike.get(_key(self._job, self._new[labels]), ()):
                if earlier in self._old and self._is_same(earlier, labels):
                    self._go_on(earlier, labels)
                    break

    def _go_on(self, earlier: Labels, labels: Labels) -> None:
        pair, stored = self._new[labels], self._old.pop(earlier)
        self._staying[earlier] = labels
        pair |= {"id": stored["id"], "added": stored["added"], "time": stored["time"]}
        is_known = "digests" in stored and not stored["digests"].get("unknown")
        if is_known and earlier in self._worth_keeping:
            pair["digests"] = stored["digests"]
        if stored.get("redoing"):
            pair["redoing"] = True

    def _describe(self) -> Description:
        """A problem with results keeps the digests and the observations that they came with."""
        job, stored = self._job, self._stored
        staying = renamed(stored, self._staying)
        problems = {*job["problems"], *staying["problems"]}
        staying["skipped"] = [e for e in stored["skipped"] if e["problem"] in problems]
        tested = {
            new[0]: old[0] for old, new in self._staying.items() if old in self._worth_keeping
        }
        for label in job["problems"].keys() & staying["problems"].keys():
            if label in tested:
                staying["problems"][label] = stored["problems"][tested[label]]
                job["problems"][label]["digests"] = staying["problems"][label]["digests"]
            else:
                del staying["problems"][label]
        return joined([job, staying]) | {"set_aside": stored["set_aside"], "time": stored["time"]}


def _key(description: Description, pair: StoredPair) -> str:
    return digest([description["problems"][pair["problem"]]["fingerprint"], pair["fingerprint"]])
