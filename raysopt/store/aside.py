"""Sets runs aside, in a results folder of their own inside the one that they leave.

The copy is committed before the runs are taken out, so a kill in between loses nothing.
"""

from collections.abc import Collection, Mapping
from copy import deepcopy

from raysopt.errors import unknown, warn
from raysopt.store.damage import Damage
from raysopt.store.description import (
    Description,
    Labels,
    SetAside,
    StoredPair,
    pairs_of,
    without_grid,
)
from raysopt.store.folder import Folder, InnerFolder
from raysopt.store.joining import renamed
from raysopt.store.journal import Journal
from raysopt.store.keys import in_pairs, in_runs
from raysopt.store.layout import CALLS_FILES, place_aside, run_folder
from raysopt.store.reader import Reader
from raysopt.store.schema import TABLES, Key
from raysopt.store.writer import Writer


def pairs_labelled(description: Description, label: str) -> list[Labels]:
    """The pairs whose problem or solver has this label, or is a grid's case of it."""
    return [
        labels
        for labels, pair in pairs_of(description).items()
        if label in _names(description, pair)
    ]


def check_label(label: str, *descriptions: Description) -> None:
    known = {name for d in descriptions for pair in d.get("pairs", ()) for name in _names(d, pair)}
    if label not in known:
        raise unknown("solver or problem", label, known)


def _names(description: Description, pair: StoredPair) -> set[str]:
    problem, solver = pair["problem"], pair["solver"]
    grids = description["problems"][problem]["grid"], pair.get("grid", {})
    return {problem, solver, *map(without_grid, (problem, solver), grids)}


def set_pairs_aside(
    source: Reader, journal: Journal, pairs: Collection[Labels], why: str
) -> SetAside:
    """Copy all that these pairs have. The caller removes their rows, and lists what is returned."""
    stored = pairs_of(source.description)
    place = _copy(source, pairs, None, why)
    ids = [stored[labels]["id"] for labels in pairs]
    journal.hand_over(ids, InnerFolder(source.folder, place))
    for path in calls_files(source.folder, {labels: labels for labels in pairs}):
        source.folder.move(path, f"{place}/{path}")
    return SetAside(folder=place, ids=ids)


def calls_files(folder: Folder, names: Mapping[Labels, Labels]) -> dict[str, str]:
    """The paths of the files that some pairs' calls left, and their paths under new labels."""
    prefixes = {run_folder(*old, run=""): run_folder(*new, run="") for old, new in names.items()}
    found = {}
    for top in CALLS_FILES if prefixes else ():
        for path in folder.names_below(top):
            if (prefix := path.partition("/")[0].rstrip("0123456789")) in prefixes:
                found[f"{top}/{path}"] = f"{top}/{prefixes[prefix]}{path.removeprefix(prefix)}"
    return found


def relabel_files(folder: Folder, names: Mapping[Labels, Labels]) -> None:
    """Move the files that calls left to their pairs' new labels, which two may have exchanged."""
    moves = calls_files(folder, {old: new for old, new in names.items() if old != new})
    waiting = {old: f"{old}.moving" for old in moves.keys() & moves.values()}
    for old, place in waiting.items():
        folder.move(old, place)
    for old, new in moves.items():
        folder.move(waiting.get(old, old), new)


def set_runs_aside(source: Reader, runs: Collection[Key], why: str) -> str:
    """Copy the rows of some runs, and return where to."""
    return _copy(source, {key[:2] for key in runs}, runs, why)


def set_damage_aside(source: Reader, damage: Damage) -> str:
    """Keep the damaged parts, and what else their runs had. Returns where."""
    place = set_runs_aside(source, damage.runs, "damaged")
    for path in damage.paths:
        if source.folder.read(path) is not None:
            source.folder.move(path, f"{place}/damaged/{path}")
    return place


def _copy(source: Reader, pairs: Collection[Labels], runs: Collection[Key] | None, why: str) -> str:
    place = place_aside(why)
    writer = Writer(InnerFolder(source.folder, place), lambda: None)
    writer.description = deepcopy(only(source.description, pairs))
    writer.description |= {"manifest": {}, "set_aside": []}
    for table in TABLES:
        for rows in source.pieces(table):
            chosen = in_pairs(rows, pairs) if runs is None else in_runs(rows, runs)
            if chosen.any():
                writer.add(table, rows.filter(chosen))
    recount(writer)
    writer.commit()
    return place


def only(description: Description, pairs: Collection[Labels]) -> Description:
    """A description with some of its pairs, and what concerns them."""
    wanted = set(pairs)
    problems, solvers = {problem for problem, _ in pairs}, {solver for _, solver in pairs}
    skipped = [(entry["problem"], entry["solver"]) for entry in description["skipped"]]
    ordered = [labels for labels in pairs_of(description) if labels in wanted]
    kept = [*ordered, *(pair for pair in skipped if pair[0] in problems and pair[1] in solvers)]
    return renamed(description, {labels: labels for labels in kept})


def recount(writer: Writer, finished: bool | None = None) -> None:
    """Take the progress from the rows, for a folder that was changed by no job."""
    statuses = writer.read("runs", ["problem", "solver", "run", "status"])["status"].to_pylist()
    done, failed = statuses.count("done"), statuses.count("failed")
    asked = sum(pair["runs"] for pair in writer.description["pairs"])
    if finished is None:
        finished = writer.description["progress"]["state"] == "done"
    runs = len(statuses) if finished else asked
    writer.description["progress"] = {
        "state": "done" if done + failed == runs else "interrupted",
        "runs": runs,
        "done": done,
        "failed": failed,
        "fraction": round((done + failed) / runs, 4) if runs else 1.0,
        "seconds_remaining": None,
    }


def follow(copy: Writer, original: Description) -> None:
    """In a copy of a folder, set aside what the original has set aside since it was copied."""
    known = copy.description.get("set_aside", [])
    news = [entry for entry in original.get("set_aside", ()) if entry not in known]
    ids = {id for entry in news for id in entry["ids"]}
    pairs = [labels for labels, pair in pairs_of(copy.description).items() if pair["id"] in ids]
    if pairs:
        place = set_pairs_aside(copy, Journal(copy.folder), pairs, "redone")["folder"]
        copy.remove_pairs(pairs)
        warn(f"Runs that were redone or dropped are set aside in {copy.folder.location}/{place}.")
