"""The study.json of several folders together, if their labels mean the same things."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from raysopt.errors import RaysoptError
from raysopt.identity.fingerprint import release_of
from raysopt.identity.values import changed_values
from raysopt.runner.conflicts import differences, listed, solver_differences
from raysopt.store.aside import check_label, without_grid
from raysopt.store.description import (
    Description,
    Labels,
    StoredPair,
    StoredProblem,
    cover,
    pairs_of,
    still_skipped,
)
from raysopt.store.schema import FORMAT

HOW_TO_RENAME = "To keep both, give one of them a new label: --rename DIR:OLD=NEW."


def renamed(description: Description, names: Mapping[str, str], location: str) -> Description:
    """With new labels for some solvers and problems. A grid's cases follow their label."""

    def new(label: str, grid: Mapping[str, Any]) -> str:
        entry = without_grid(label, grid)
        return names.get(label) or names.get(entry, entry) + label.removeprefix(entry)

    for old in names:
        check_label(old, description)
    problems = {label: new(label, p["grid"]) for label, p in description["problems"].items()}
    solvers = {p["solver"]: new(p["solver"], p.get("grid", {})) for p in description["pairs"]}
    if any(len(set(labels.values())) < len(labels) for labels in (problems, solvers)):
        raise RaysoptError(
            f"Renaming would give two things in {location} one label. Choose another."
        )
    description["problems"] = {problems[k]: v for k, v in description["problems"].items()}
    entries: list[Any] = [*description["pairs"], *description.get("skipped", ())]
    for entry in entries:
        entry["problem"] = problems[entry["problem"]]
        entry["solver"] = solvers.get(entry["solver"], entry["solver"])
    return description


def joined(folders: Mapping[str, Description]) -> tuple[Description, list[str]]:
    """The description, with no time spent yet, and any warnings. `folders` is by location."""
    _check_one_job(folders)
    problems: dict[str, list[tuple[str, StoredProblem]]] = {}
    pairs: dict[Labels, list[tuple[str, StoredPair]]] = {}
    for location, description in folders.items():
        for label, problem in description["problems"].items():
            problems.setdefault(label, []).append((location, problem))
        for labels, pair in pairs_of(description).items():
            pairs.setdefault(labels, []).append((location, pair))
    if found := [*_conflicts(problems, pairs), *_mixed_solvers(pairs)]:
        raise RaysoptError(
            "These folders give one label to different things, so nothing was merged:\n"
            f"{listed(found)}\n{HOW_TO_RENAME}"
        )
    doubts = [doubt for label, entries in problems.items() for doubt in _doubts(label, entries)]
    doubts += [doubt for labels, entries in pairs.items() for doubt in _doubts(labels[1], entries)]

    union = deepcopy(next(iter(folders.values())))
    union["format"] = FORMAT
    union["problems"] = {label: _fullest(entries) for label, entries in problems.items()}
    places = {label: i for i, label in enumerate(problems)}
    union["pairs"] = [_covering(pairs[k]) for k in sorted(pairs, key=lambda k: places[k[0]])]
    skipped = [entry for folder in folders.values() for entry in folder.get("skipped", ())]
    union["skipped"] = still_skipped(skipped, problems, union["pairs"])
    union["job"] = _whole_job([folder["job"] for folder in folders.values()])
    union["time"] = dict.fromkeys(union["time"], 0.0)
    return union, list(dict.fromkeys(doubts))


def _check_one_job(folders: Mapping[str, Description]) -> None:
    (first, ours), *others = folders.items()
    for location, theirs in others:
        for key in ("kind", "seed"):
            if ours["job"][key] != theirs["job"][key]:
                raise RaysoptError(
                    f"{first} has the {key} {ours['job'][key]} and {location} has "
                    f"{theirs['job'][key]}, so they cannot be one folder. Studies with different "
                    "seeds can still be compared: give both to `raysopt report` or to ro.load."
                )


def _conflicts(
    problems: Mapping[str, list[tuple[str, StoredProblem]]],
    pairs: Mapping[Labels, list[tuple[str, StoredPair]]],
) -> Iterator[str]:
    for label, ((first, problem), *other_problems) in problems.items():
        for location, other in other_problems:
            who = f"{label}, from {first} to {location}"
            yield from differences(who, problem["fingerprint"], other["fingerprint"])
    for (_, label), ((first, pair), *other_pairs) in pairs.items():
        for location, other_pair in other_pairs:
            yield from solver_differences(f"{label}, from {first} to {location}", pair, other_pair)


def _mixed_solvers(pairs: Mapping[Labels, list[tuple[str, StoredPair]]]) -> Iterator[str]:
    """Settings may differ from problem to problem, but one label is one solver's code."""
    seen: dict[str, dict[str, set[Any]]] = {}
    for (_, label), entries in pairs.items():
        for location, pair in entries:
            fingerprint = pair["fingerprint"]
            code = fingerprint.get("solver"), release_of(fingerprint), pair.get("source")
            seen.setdefault(label, {}).setdefault(location, set()).add(code)
    for label, by_folder in seen.items():
        (first, ours), *others = by_folder.items()
        for location, theirs in others:
            if not any(_is_same_code(a, b) for a in ours for b in theirs):
                yield f"{label} is not the same solver in {first} and {location}"


def _is_same_code(ours: tuple[Any, ...], theirs: tuple[Any, ...]) -> bool:
    """Format 1 stored no digest of a solver's classes."""
    return all(a == b or None in (a, b) for a, b in zip(ours, theirs, strict=True))


def _doubts(label: str, entries: list[tuple[str, Any]]) -> Iterator[str]:
    known = [(location, entry["values"]) for location, entry in entries if "values" in entry]
    for location, values in known[1:]:
        first, ours = known[0]
        names = changed_values(ours, values["first"])
        if names := [name for name in names if name not in ours["written"] | values["written"]]:
            yield (
                f"{label} has the same code in {first} and {location}, but other values: "
                f"{', '.join(names[:4])}. If that matters, merge them again. {HOW_TO_RENAME}"
            )


def _fullest(entries: list[tuple[str, StoredProblem]]) -> StoredProblem:
    return max((problem for _, problem in entries), key=lambda problem: "samples" in problem)


def _covering(entries: list[tuple[str, StoredPair]]) -> StoredPair:
    pair = deepcopy(entries[0][1])
    for _, other in entries:
        cover(pair, other)
    pair["time"] = dict.fromkeys(pair["time"], 0.0)
    pair.pop("redoing", None)
    return pair


def _whole_job(jobs: list[dict[str, Any]]) -> dict[str, Any]:
    whole = deepcopy(jobs[0])
    for key in {"problems", "solvers"} & whole.keys():
        for job in jobs[1:]:
            whole[key] += [entry for entry in job[key] if entry not in whole[key]]
    if "runs" in whole:
        first = min(job.get("first_run", 0) for job in jobs)
        end = max(job.get("first_run", 0) + job["runs"] for job in jobs)
        whole |= {"first_run": first, "runs": end - first}
    return whole
