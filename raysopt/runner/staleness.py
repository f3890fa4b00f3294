"""Notices a changed model whose digests are as they were, by repeating stored observations.

A cheap model is tested on every reuse, and a costly one only if something suggests a change.
docs/results.md has the rules.
"""

import re
from collections import Counter
from collections.abc import Collection

from raysopt.engine.options import Options
from raysopt.errors import RaysoptError
from raysopt.procedures.record import this_platform
from raysopt.procedures.repeats import KEPT
from raysopt.runner.kind import Plan
from raysopt.runner.reconcile import refusal
from raysopt.runner.spot_checks import Finding, Observations, changed_solvers, recorded, spot_check
from raysopt.store.comparing import all_of, changed_hints, conflict_in, how_to_vouch, some
from raysopt.store.description import (
    SECRETS,
    Digests,
    KeptObservation,
    Labels,
    StoredPair,
    pairs_of,
)
from raysopt.store.journal import Journal, id_of
from raysopt.store.reader import Reader
from raysopt.store.rows import with_key
from raysopt.store.schema import KEYS
from raysopt.store.writer import Writer

#: The time that repeating may take in all if nothing suggests a change, and for a model in doubt.
_SECONDS, _SECONDS_IN_DOUBT = 3.0, 1.0
_LEAST_COST = 0.001
_UNKNOWN = "it may have"


def check_models(
    plan: Plan,
    writer: Writer,
    journal: Journal,
    options: Options,
    growing: Collection[str],
    was_killed: bool,
) -> None:
    """Refuse the job, or else let the writer's description have the models' digests of today.

    `growing` has the labels of the problems that there is work to do on.
    """
    evidence, stored = _Evidence(plan, writer, journal), writer.description["problems"]
    labels = [label for label in plan.problems if evidence.is_of_this_revision(label)]
    doubts = {
        label: _doubts(stored[label]["digests"], plan.problems[label]["digests"], label in growing)
        for label in labels
    }
    wanted: Observations = {}
    seconds = 0.0
    for label in sorted(labels, key=evidence.cost):
        is_vouched = "version" in plan.problems[label]["digests"]
        if set(doubts[label]) - stored[label]["digests"]["written"].keys() and not is_vouched:
            wanted[label] = evidence.observations(
                label, int(_SECONDS_IN_DOUBT / evidence.cost(label))
            )
        elif doubts[label] or (seconds := seconds + KEPT * evidence.cost(label)) <= _SECONDS:
            wanted[label] = evidence.observations(label, KEPT)
    wanted = {label: found for label, found in wanted.items() if found}
    findings = spot_check(plan, wanted, options)

    found = []
    for label in labels:
        before, now = stored[label]["digests"], plan.problems[label]["digests"]
        finding, is_growing = findings.get(label), label in growing
        is_foreign = bool(finding and finding.change) and not evidence.is_of_this_platform(label)
        is_tested = bool(finding and finding.repeats) and not is_foreign
        text = None if is_foreign else _objection(finding, doubts[label], is_growing)
        if not text and not is_tested and "version" not in now:
            cause = "no stored observation can be repeated to test it"
            if finding and is_foreign:
                cause = f"{finding.change}, though on another platform"
            if names := _untested(before, now, is_growing or is_foreign, was_killed):
                text = f"{some(names)} changed, and {cause}. {how_to_vouch(before)}"
        if text:
            found.append(conflict_in("problem", label, stored[label], text))
        elif is_tested or is_growing:
            stored[label]["digests"] = _brought_up_to_date(before, now)
            if is_tested:
                stored[label].setdefault("samples", wanted[label][:KEPT])
        elif "version" in now:
            before["version"] = now["version"]
    if found:
        raise RaysoptError(refusal(writer.folder.location, found))


def check_solvers(plan: Plan, before: Reader, redone: Collection[Labels], options: Options) -> None:
    """Of a user's solver whose digests are unknown, a cheap stored run is made again."""
    stored, unknown = pairs_of(before.description), []
    for pair in plan.pairs:
        entry = stored.get(pair.labels, StoredPair())
        digests = entry.get("digests")
        if digests and digests.get("unknown") and digests["certain"] and pair.labels not in redone:
            revision = before.description["problems"][pair.labels[0]]["fingerprint"]["revision"]
            is_same = entry["fingerprint"] == pair.description["fingerprint"]
            if is_same and revision == pair.problem.revision:
                unknown.append(pair)
    found = []
    for pair in changed_solvers(plan, unknown, before, options, _SECONDS):
        problem, solver = pair.labels
        text = f"a stored run on {problem} now ends elsewhere, so it has changed"
        found.append(conflict_in("solver", solver, pair.description, text))
    if found:
        raise RaysoptError(refusal(before.folder.location, found))


def _doubts(before: Digests, now: Digests, is_growing: bool) -> list[str]:
    """A `version` vouches for stored results, but not for adding to them."""
    if "version" in now and not is_growing:
        return []
    return [_UNKNOWN] if before.get("unknown") else changed_hints(before, now)


def _objection(finding: Finding | None, doubts: list[str], is_growing: bool) -> str | None:
    if finding and finding.change:
        return f"{some(doubts) or 'it has'} changed, and {finding.change}"
    if finding and finding.other_outputs and is_growing:
        return (
            f"its outputs have changed ({some(finding.other_outputs)}), so their means would be of "
            "some replications alone"
        )
    return None


def _untested(before: Digests, now: Digests, matters: bool, was_killed: bool) -> list[str]:
    """What speaks against a model that repeating cannot judge."""
    if before.get("unknown"):
        is_users = any(re.search(r"\(\)$|^the (file|program) ", name) for name in all_of(now))
        return [_UNKNOWN] if matters and is_users else []
    harmless = {SECRETS, *before["written"]}
    if was_killed:  # before it could note a file that it made
        harmless |= {n for n in all_of(now).keys() - all_of(before) if n.startswith("the file ")}
    names = [name for name in changed_hints(before, now) if name not in harmless]
    return [name for name in names if not name.startswith("the version of ")]


def _brought_up_to_date(before: Digests, now: Digests) -> Digests:
    """What jobs write to keeps its first digest, as a new process will find it."""
    digests = now | {"certain": now["certain"].copy(), "hints": now["hints"].copy()}
    digests["written"] = before["written"]
    for name in before["written"]:
        for old, new in (
            (before["certain"], digests["certain"]),
            (before["hints"], digests["hints"]),
        ):
            new.pop(name, None)
            if name in old:
                new[name] = old[name]
    return digests


class _Evidence:
    """What a folder holds of each problem's observations, and what they cost."""

    def __init__(self, plan: Plan, writer: Writer, journal: Journal) -> None:
        self._plan, self._writer, self._journal = plan, writer, journal
        self._problems, self._pairs = writer.description["problems"], pairs_of(writer.description)
        self._made: Counter[str] = Counter()
        self._seconds: dict[str, float] = dict.fromkeys(self._problems, 0.0)
        self._platforms: dict[str, set[str]] = {label: set() for label in self._problems}
        counts = ["observations", "scoring_observations"]
        runs = writer.read("runs", [*KEYS, "platform", *counts])
        sums = runs.group_by(["problem", "platform"]).aggregate([(name, "sum") for name in counts])
        for row in sums.to_pylist():
            self._made[row["problem"]] += sum(row[f"{name}_sum"] or 0 for name in counts)
            self._platforms[row["problem"]].add(row["platform"])
        for (label, _), pair in self._pairs.items():
            self._seconds[label] += pair["time"]["simulating"]
        self._by_id = {pair["id"]: labels for labels, pair in self._pairs.items()}
        self._journalled = {self._by_id.get(id_of(owner), ("",))[0] for owner in journal.earlier}

    def is_of_this_revision(self, label: str) -> bool:
        """Whether there are results, and the job's problem should still give them."""
        revision = self._problems[label]["fingerprint"]["revision"]
        has_results = self._made[label] > 0 or label in self._journalled
        return has_results and revision == self._plan.instances[label].revision

    def is_of_this_platform(self, label: str) -> bool:
        return self._platforms[label] <= {this_platform()}

    def cost(self, label: str) -> float:
        """Seconds per call."""
        seconds, made = self._seconds[label], self._made[label]
        if not seconds or not made:  # no run has ended
            seconds = self._writer.description["time"]["available"]
            made = made or sum(map(len, self._journal.earlier.values()))
        return max(seconds / made * self._plan.instances[label].block, _LEAST_COST)

    def observations(self, label: str, most: int) -> list[KeptObservation]:
        """Those in study.json and more from the tables, or else a few from the journal."""
        if self._plan.instances[label].state is not None:
            return []
        found = list(self._problems[label].get("samples", ()))
        for rows in self._writer.pieces("observations") if most > KEPT or not found else ():
            found += recorded(rows, self._plan, self._pairs, label, max(most, KEPT) - len(found))
            if len(found) >= max(most, KEPT):
                break
        for owner, log in self._journal.earlier.items():
            labels = self._by_id.get(id_of(owner))
            if labels and labels[0] == label and not found:
                rows = with_key(log, (*labels, int(owner.partition("/")[2])))
                found = recorded(rows, self._plan, self._pairs, label, KEPT)
        return found
