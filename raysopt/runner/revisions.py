"""Keeps the runs of two revisions of a problem or a solver from sharing a label."""

from collections.abc import Mapping
from typing import Any

from raysopt.runner.kind import Pair, Plan
from raysopt.runner.stored_runs import StoredRuns
from raysopt.store.comparing import RELEASE_KEYS, differences
from raysopt.store.description import Description, Labels, pairs_of

#: A problem or a solver: its place in a pair's labels, and its label.
_Thing = tuple[int, str]
_PROBLEM, _SOLVER = 0, 1


def separate_revisions(
    plan: Plan, job: Description, stored: Description, held: StoredRuns, warnings: list[str]
) -> dict[Labels, Labels]:
    """New labels for the stored pairs of an earlier revision, where the job has runs to add.

    Where it has none, the stored runs answer it, and `job` takes on their revision.
    """
    old, new = pairs_of(stored), pairs_of(job)
    outdated = _outdated(job, stored)
    working = {
        pair.labels for pair in plan.pairs if outdated and _has_work(pair, job, stored, old, held)
    }
    moved: set[_Thing] = set()
    while (
        more := {thing for labels in working for thing in enumerate(labels)}
        & outdated.keys() - moved
    ):
        moved |= more
        working |= {labels for labels in new if more & set(enumerate(labels))}

    for labels in new:
        if (_PROBLEM, labels[0]) in outdated.keys() - moved:
            job["problems"][labels[0]] = stored["problems"][labels[0]].copy()
        if (_SOLVER, labels[1]) in outdated.keys() - moved:
            new[labels] |= old[labels]
    names, taken = {}, {label for labels in [*old, *new] for label in labels}
    for thing, entry in outdated.items():
        label, release = thing[1], _release_of(entry["fingerprint"])
        if thing in moved:
            names[thing] = f"{label} ({release})"
            while names[thing] in taken:
                names[thing] += "'"
            warnings.append(
                f"{label} has changed since its stored runs were made, so all of its runs are made "
                f"anew. The stored ones stay, as {names[thing]!r}."
            )
        elif any(name.endswith("()") for name in entry["digests"]["certain"]):  # the user's own
            warnings.append(
                f"These are the stored runs of {label}, from {release}. To make them with it as it "
                "is now, use --redo."
            )
    relabelled = {
        (problem, solver): (
            names.get((_PROBLEM, problem), problem),
            names.get((_SOLVER, solver), solver),
        )
        for problem, solver in old
    }
    return {labels: now for labels, now in relabelled.items() if labels != now}


def _outdated(job: Description, stored: Description) -> dict[_Thing, Mapping[str, Any]]:
    """The stored entries of the problems and solvers that the job has in another release."""
    new = pairs_of(job)
    solvers = {solver: pair for (_, solver), pair in new.items()}
    found: dict[_Thing, Mapping[str, Any]] = {}
    for labels, pair in pairs_of(stored).items():
        problem, solver = labels
        if _is_other_release(stored["problems"][problem], job["problems"].get(problem), "name"):
            found[_PROBLEM, problem] = stored["problems"][problem]
        if _is_other_release(pair, new.get(labels, solvers.get(solver)), "solver"):
            found[_SOLVER, solver] = pair
    return found


def _is_other_release(before: Any, now: Any, name: str) -> bool:
    if now is None or before["fingerprint"].get(name) != now["fingerprint"].get(name):
        return False
    return _release_of(before["fingerprint"]) != _release_of(now["fingerprint"])


def _has_work(
    pair: Pair, job: Description, stored: Description, old: Mapping[Labels, Any], held: StoredRuns
) -> bool:
    labels = pair.labels
    if labels not in old or held.lacking(labels, pair.numbers):
        return True
    before, now = stored["problems"][labels[0]], job["problems"][labels[0]]
    if differences(before, now, RELEASE_KEYS) or differences(
        old[labels], pair.description, RELEASE_KEYS
    ):
        return True
    # Scoring again needs the problem, and not the solver.
    is_scored = not any(len(todo.series.runs) for todo in pair.kind.todo(pair, held))
    return _is_other_release(before, now, "name") and not is_scored


def _release_of(fingerprint: Mapping[str, Any]) -> str:
    revision, library = (fingerprint.get(key) for key in RELEASE_KEYS)
    if "solver" not in fingerprint or not library:
        return f"revision {revision}"
    return library if revision == 1 else f"revision {revision}, {library}"
