"""Results folders read as one, or in part and under other labels. Nothing is written."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from raysopt.analysis.described import Entry, main_pairs, problems_of, solvers_of
from raysopt.errors import RaysoptError, unknown
from raysopt.store.aside import check_label
from raysopt.store.comparing import Conflict
from raysopt.store.description import Labels, without_grid
from raysopt.store.pool import Member, Pool
from raysopt.store.reader import Reader

#: One label, several, a dict from each to its new name, or None for all.
Choice = str | Iterable[str] | Mapping[str, str] | None

#: What may differ between two folders' runs of one solver on one problem.
_HARMLESS = ("seed", "record")


class View:
    """Reads as a `Reader` does, in the order of `problems` and `solvers`."""

    def __init__(self, members: Sequence[Member], problems: list[str], solvers: list[str]) -> None:
        self.members = members
        self.location = " and ".join(dict.fromkeys(member.location for member in members))
        places = [{label: i for i, label in enumerate(labels)} for labels in (problems, solvers)]

        def order(labels: Labels) -> tuple[int, int]:
            return places[0][labels[0]], places[1][labels[1]]

        self._pool = pool = Pool(members, order, _refusal, _HARMLESS)
        union, studies = pool.description, [member.description for member in members]
        self.description: dict[str, Any] = {
            **{key: value for key, value in union.items() if key not in ("manifest", "set_aside")},
            "name": " + ".join(dict.fromkeys(study["name"] for study in studies)),
            "problems": {p: union["problems"][p] for p in problems if p in union["problems"]},
            "solver_order": solvers,
            "progress": _progress(pool),
            "folders": [
                {
                    "location": m.location,
                    "job": m.description["job"],
                    "run_offset": pool.offsets[m.seed],
                }
                for m in members
            ],
        }

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        return self._pool.read(table, columns)


def _refusal(here: str, there: str, found: list[Conflict]) -> str:
    what, label, _, text = found[0]
    cause = f"The {what} {label!r} is not the same in {here} and {there}: {text}."
    if what == "job":
        return f"{here} and {there} cannot be loaded together: {text}."
    return (
        f"{cause} To keep both, give one of them another name: ro.load([{here!r}, "
        f"ro.load({there!r}).subset({what}s={{{label!r}: {label + ' (2)'!r}}})])"
    )


def member_of(reader: Reader, names: Mapping[str, str]) -> Member:
    """A whole folder, in which some problems and solvers get new labels."""
    study, renamings = reader.description, []
    for label in names:
        check_label(label, study)
    for what, (known, grids) in _labels(study).items():
        cases = _cases(known, grids)
        new = {label: name for label, name in names.items() if label in cases}
        moved = {case for label in new for case in cases[label]}
        same = {label: label for label in known if label not in moved}
        renamings.append(_renaming(same | new, known, grids, what) if known else {})
    return Member(reader, *renamings)


def joined(sources: Sequence[Reader | View]) -> View:
    studies = [source.description for source in sources]
    return View(
        [member for source in sources for member in _members_of(source)],
        list(dict.fromkeys(label for study in studies for label in problems_of(study))),
        list(dict.fromkeys(label for study in studies for label in solvers_of(study))),
    )


def chosen(source: Reader | View, problems: Choice, solvers: Choice) -> View:
    labels = _labels(source.description)
    new_problems = _renaming(problems, *labels["problem"], "problem")
    new_solvers = _renaming(solvers, *labels["solver"], "solver")
    members = [
        Member(old.reader, _then(old.problems, new_problems), _then(old.solvers, new_solvers))
        for old in _members_of(source)
    ]
    view = View(members, list(new_problems.values()), list(new_solvers.values()))
    if not main_pairs(view.description):
        raise RaysoptError("None of these solvers was run on these problems. Choose others.")
    return view


def location_of(source: Reader | View) -> str:
    return source.location if isinstance(source, View) else source.folder.location


def _members_of(source: Reader | View) -> Sequence[Member]:
    return source.members if isinstance(source, View) else [member_of(source, {})]


def _labels(study: Entry) -> dict[str, tuple[list[str], dict[str, Entry]]]:
    """The problems and the solvers, and the grid of each."""
    problem_grids = {label: problem["grid"] for label, problem in study["problems"].items()}
    solver_grids = {pair["solver"]: pair.get("grid", {}) for pair in study["pairs"]}
    return {
        "problem": (problems_of(study), problem_grids),
        "solver": (solvers_of(study), solver_grids),
    }


def _cases(known: list[str], grids: Mapping[str, Entry]) -> dict[str, list[str]]:
    """What each label stands for: itself, or the cases of its grid."""
    cases: dict[str, list[str]] = {}
    for label, grid in grids.items():
        cases.setdefault(without_grid(label, grid), []).append(label)
    return cases | {label: [label] for label in known}


def _then(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    return {label: second[name] for label, name in first.items() if name in second}


def _renaming(
    choice: Choice, known: list[str], grids: Mapping[str, Entry], what: str
) -> dict[str, str]:
    """From each label that is chosen to its new name. A grid's label stands for all its cases."""
    if isinstance(choice, str):
        choice = [choice]
    names: Any = known if choice is None else choice
    try:
        names = dict(names) if isinstance(names, Mapping) else {label: label for label in names}
    except TypeError:
        names = {}
    if not names or not all(isinstance(name, str) and name.strip() for name in names.values()):
        raise RaysoptError(
            f"{what}s should be a label, a list of labels, or a dict from each label to its new "
            f"name, not {choice!r}."
        )
    cases = _cases(known, grids)
    renaming: dict[str, str] = {}
    for label, name in names.items():
        if label not in cases:
            raise unknown(what, label, cases)
        renaming |= {case: name + case.removeprefix(label) for case in cases[label]}
    if len(set(renaming.values())) < len(renaming):
        raise RaysoptError(f"Two {what}s would have the same name in {choice!r}. Rename one.")
    return renaming


def _progress(pool: Pool) -> Entry:
    """That of a job that is not finished, if there is one."""
    progresses = [member.description["progress"] for member in pool.members]
    for progress in progresses:
        if progress["state"] != "done":
            return progress
    counts = {status: int((pool.runs["status"] == status).sum()) for status in ("done", "failed")}
    return {**progresses[0], "runs": len(pool.runs), **counts}
