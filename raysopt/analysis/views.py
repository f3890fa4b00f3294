"""Results folders read as one, or in part and under other labels. Nothing is written."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis.described import Entry, main_pairs, problems_of, solvers_of, without_settings
from raysopt.analysis.joining import Part, describe
from raysopt.errors import RaysoptError, unknown
from raysopt.store.description import labels_of
from raysopt.store.keys import places_of
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS

#: One label, several, a dict from each to its new name, or None for all.
Choice = str | Iterable[str] | Mapping[str, str] | None

#: A run is known by one number, which has its pair's place above these bits and its own below.
_RUN_BITS = 32
#: Of two folders' copies of a run, the one whose status comes first here counts.
_STATUSES = pa.array(["done", "failed", "stopped"])


class View:
    """Reads as a `Reader` does. Each further seed's runs are numbered after those before it."""

    def __init__(self, parts: Sequence[Part], problems: list[str], solvers: list[str]) -> None:
        self.parts = parts
        self.location = " and ".join(dict.fromkeys(p.reader.folder.location for p in parts))
        stored = [part.reader.read("runs", [*KEYS, "status"]) for part in parts]
        self._offsets = _offsets(parts, stored)
        self.description = describe(parts, problems, solvers, self._offsets)
        self._pairs = [(pair["problem"], pair["solver"]) for pair in self.description["pairs"]]

        runs = [self._numbers(part, rows) for part, rows in zip(parts, stored, strict=True)]
        owners = np.repeat(np.arange(len(parts)), [len(own) for own in runs])
        numbers = np.concatenate(runs)
        statuses = pc.index_in(pa.concat_tables(stored)["status"], _STATUSES).to_numpy()
        order = np.argsort(statuses, kind="stable")
        counted = order[np.unique(numbers[order], return_index=True)[1]]
        counted = counted[numbers[counted] >= 0]
        #: For each part, the runs that are read from it.
        self._runs = [numbers[counted[owners[counted] == i]] for i in range(len(parts))]
        self.description["progress"] = _progress(parts, statuses[counted])

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        pieces, found = [], []
        for part, runs in zip(self.parts, self._runs, strict=True):
            rows = part.reader.read(table, columns)
            numbers = self._numbers(part, rows)
            counts = np.isin(numbers, runs)
            pieces.append(rows.filter(counts))
            found.append(numbers[counts])
        order = np.argsort(np.concatenate(found), kind="stable")
        places, runs = np.divmod(np.concatenate(found)[order], 1 << _RUN_BITS)
        rows = pa.concat_tables(pieces).take(order)
        keys = {
            "problem": pa.array([problem for problem, _ in self._pairs], pa.string()).take(places),
            "solver": pa.array([solver for _, solver in self._pairs], pa.string()).take(places),
            "run": pa.array(runs),
        }
        return pa.table({name: keys.get(name, rows[name]) for name in rows.column_names})

    def _numbers(self, part: Part, rows: pa.Table) -> np.ndarray:
        """Each row's run, rising in the view's order; negative if it is not shown."""
        shown = [pair for pair in part.study["pairs"] if part.shows(pair)]
        place_of = {labels: place for place, labels in enumerate(self._pairs)}
        places = np.array([*(place_of.get(part.labels(pair), -1) for pair in shown), -1], np.int64)
        found = places[places_of(rows, list(map(labels_of, shown)))]
        return (found << _RUN_BITS) + rows["run"].to_numpy() + self._offsets[part.seed]


def joined(sources: Sequence[Reader | View]) -> View:
    studies = [source.description for source in sources]
    return View(
        [part for source in sources for part in _parts_of(source)],
        list(dict.fromkeys(label for study in studies for label in problems_of(study))),
        list(dict.fromkeys(label for study in studies for label in solvers_of(study))),
    )


def chosen(source: Reader | View, problems: Choice, solvers: Choice) -> View:
    study = source.description
    problem_grids = {label: problem["grid"] for label, problem in study["problems"].items()}
    solver_grids = {pair["solver"]: pair.get("grid", {}) for pair in study["pairs"]}
    new_problems = _renaming(problems, problems_of(study), problem_grids, "problem")
    new_solvers = _renaming(solvers, solvers_of(study), solver_grids, "solver")
    parts = [
        Part(part.reader, _then(part.problems, new_problems), _then(part.solvers, new_solvers))
        for part in _parts_of(source)
    ]
    view = View(parts, list(new_problems.values()), list(new_solvers.values()))
    if not main_pairs(view.description):
        raise RaysoptError("None of these solvers was run on these problems. Choose others.")
    return view


def location_of(source: Reader | View) -> str:
    return source.location if isinstance(source, View) else source.folder.location


def _parts_of(source: Reader | View) -> Sequence[Part]:
    if isinstance(source, View):
        return source.parts
    problems, solvers = problems_of(source.description), solvers_of(source.description)
    return [Part(source, {p: p for p in problems}, {s: s for s in solvers})]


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
    cases: dict[str, list[str]] = {}
    for label, grid in grids.items():
        cases.setdefault(without_settings(label, grid, grid), []).append(label)
    cases |= {label: [label] for label in known}
    renaming: dict[str, str] = {}
    for label, name in names.items():
        if label not in cases:
            raise unknown(what, label, cases)
        renaming |= {case: name + case.removeprefix(label) for case in cases[label]}
    if len(set(renaming.values())) < len(renaming):
        raise RaysoptError(f"Two {what}s would have the same name in {choice!r}. Rename one.")
    return renaming


def _offsets(parts: Sequence[Part], runs: Sequence[pa.Table]) -> dict[int, int]:
    """What is added to the run numbers of each seed, so that no two seeds' runs are paired."""
    ends: dict[int, int] = {}
    for part, rows in zip(parts, runs, strict=True):
        end = int(rows["run"].to_numpy().max(initial=-1)) + 1
        ends[part.seed] = max(ends.get(part.seed, 0), end)
    return dict(zip(ends, np.cumsum([0, *ends.values()]).tolist(), strict=False))


def _progress(parts: Sequence[Part], statuses: np.ndarray) -> Entry:
    """That of a job that is not finished, if there is one."""
    for part in parts:
        if part.study["progress"]["state"] != "done":
            return part.study["progress"]
    done, failed, _ = np.bincount(statuses, minlength=len(_STATUSES)).tolist()
    return {**parts[0].study["progress"], "runs": len(statuses), "done": done, "failed": failed}
