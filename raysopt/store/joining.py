"""Joins descriptions of results: a job's with its folder's, or those of several folders."""

from collections.abc import Mapping, Sequence
from typing import Any

from raysopt.store.description import (
    Description,
    Labels,
    StoredPair,
    labels_of,
    numbers_of,
)


def renamed(description: Description, names: Mapping[Labels, Labels]) -> Description:
    """Only the pairs that are in `names`, run or skipped, and under their new labels."""

    def rename(entry: Any) -> Any:
        problem, solver = names[labels_of(entry)]
        new = entry | {"problem": problem, "solver": solver}
        base = entry.get("scenario_of", entry["problem"])
        if "scenario_of" in entry:
            new["scenario_of"] = problems.get(base, base)
        if (followed := (base, entry.get("follows"))) in names:
            new["follows"] = names[followed][1]
        return new

    problems = {old[0]: new[0] for old, new in names.items()}
    result, stored = description.copy(), description["problems"]
    result["problems"] = {new[0]: stored[old[0]] for old, new in names.items() if old[0] in stored}
    result["pairs"] = [rename(pair) for pair in description["pairs"] if labels_of(pair) in names]
    skipped: list[Any] = description["skipped"]
    result["skipped"] = [rename(entry) for entry in skipped if labels_of(entry) in names]
    return result


def joined(descriptions: Sequence[Description]) -> Description:
    """All their problems and pairs. Of two with one label, the first counts, with the runs of both.

    Whether they are the same is for `comparing` to say.
    """
    union = descriptions[0].copy()
    union["problems"] = {}
    pairs: dict[Labels, StoredPair] = {}
    skipped: dict[Labels, dict[str, str]] = {}
    for description in descriptions:
        for label, problem in description["problems"].items():
            first = union["problems"].setdefault(label, problem.copy())
            if "samples" in problem:
                first.setdefault("samples", problem["samples"])
        for pair in description["pairs"]:
            _cover(pairs.setdefault(labels_of(pair), pair.copy()), pair)
        skipped |= {(e["problem"], e["solver"]): e for e in description["skipped"]}
    union["pairs"] = list(pairs.values())
    union["skipped"] = [entry for labels, entry in skipped.items() if labels not in pairs]
    ids = set()
    for pair in sorted(pairs.values(), key=lambda pair: pair["added"]):  # the oldest keeps its id
        while pair["id"] in ids:
            pair["id"] += "'"
        ids.add(pair["id"])
    return union


def _cover(pair: StoredPair, other: StoredPair) -> None:
    """Widen a pair's runs to take in another's."""
    ours, theirs = numbers_of(pair), numbers_of(other)
    first = min(ours.start, theirs.start)
    pair["runs"] = max(ours.stop, theirs.stop) - first
    pair.pop("first_run", None)
    if first:
        pair["first_run"] = first
