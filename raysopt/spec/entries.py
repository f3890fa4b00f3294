"""Turns a job's entries into problems and solvers, one for each combination of a grid."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from raysopt.errors import RaysoptError, within
from raysopt.model.problem import Problem
from raysopt.model.settings import plain_key
from raysopt.model.solving.solver import Solver, solver_name
from raysopt.registry import (
    default_budget,
    get_solver,
    wildcard_names,
)
from raysopt.spec.entry import Entry, ProblemEntry, SolverEntry
from raysopt.spec.problems import problem_of
from raysopt.spec.user_code import UserCode, is_reference

T = TypeVar("T")


@dataclass(frozen=True)
class Resolved(Generic[T]):
    """A problem or a solver, and where in the job it came from."""

    instance: T
    label: str
    use: str
    settings: dict[str, Any]
    grid: dict[str, Any]
    #: The job's entry, and its place in the list.
    entry: Any
    index: int
    #: Whether a wildcard named it. Its pairs that cannot run are then skipped, not refused.
    wildcard: bool = False
    #: The budget that a problem's suite gives it, for a job that gives none.
    default_budget: int | None = None


class Skipped(NamedTuple):
    """A wildcard's pair that cannot run: the two labels, and the solver's objection."""

    problem: str
    solver: str
    reason: str


def grid_size(entry: Entry) -> int:
    """How many problems or solvers an entry stands for."""
    kind = "problems" if isinstance(entry, ProblemEntry) else "solvers"
    names = 1
    with suppress(RaysoptError):  # it is raised again when the entry is made, with its place
        names = len(wildcard_names(kind, entry.use)) or 1
    return names * math.prod(len(values) for values in entry.grid.values())


def make_problems(entries: list[ProblemEntry], code: UserCode) -> list[Resolved[Problem]]:
    return [
        replace(problem, default_budget=default_budget(problem.use))
        for problem in _expand("problems", entries, partial(problem_of, code))
    ]


def make_solvers(entries: list[SolverEntry], code: UserCode) -> list[Resolved[Solver]]:
    return list(_expand("solvers", entries, partial(_solver, code)))


def _expand(kind: str, entries: list[Any], make: Callable[..., Any]) -> Iterator[Resolved[Any]]:
    """`make(entry, settings)` gives a problem or a solver, and the settings to record."""
    for index, entry in enumerate(entries):
        with within(kind, index, "use"):
            names = wildcard_names(kind, entry.use)
        with within(kind, index):
            grids = _grid_cases(entry)
        for use, grid in itertools.product(names or [entry.use], grids):
            with within(kind, index), _placed_in(entry):
                instance, settings = make(
                    entry.model_copy(update={"use": use}), entry.settings | grid
                )
            name = instance.name if kind == "problems" else solver_name(instance)
            words = [entry.label or name]
            if names and entry.label:
                words.append(name)
            words += [f"{key}={_short(value)}" for key, value in grid.items()]
            use = use if isinstance(use, str) else name
            yield Resolved(
                instance, " ".join(words), use, settings, grid, entry, index, bool(names)
            )


def _grid_cases(entry: Entry) -> list[dict[str, Any]]:
    for name in entry.grid:
        if name in entry.settings:
            with within("grid", name):
                raise RaysoptError(f"{name} is under both `with` and `grid`: keep one.")
    combinations = itertools.product(*entry.grid.values())
    return [dict(zip(entry.grid, values, strict=True)) for values in combinations]


@contextmanager
def _placed_in(entry: Entry) -> Iterator[None]:
    """Lead an error about a setting to its key under `grid` or `with`, as spelt there."""
    try:
        yield
    except RaysoptError as error:
        key, *rest = error.path or ["use"]
        places = [("grid", name) for name in entry.grid]
        places += [("with", name) for name in entry.settings]
        exact = [place for place in places if place[1] == key]
        alike = [place for place in places if plain_key(place[1]) == plain_key(key)]
        place = next(iter(exact + alike), (key,))
        error.path = (*place, *rest)
        raise


def _short(value: Any) -> str:
    if isinstance(value, Mapping):
        return "(" + ", ".join(f"{k}={_short(v)}" for k, v in value.items()) + ")"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _solver(
    code: UserCode, entry: SolverEntry, settings: dict[str, Any]
) -> tuple[Solver, dict[str, Any]]:
    use = code.get(entry.use) if is_reference(entry.use) else entry.use
    if isinstance(use, str):
        return get_solver(use, **settings), settings
    if isinstance(use, type) and issubclass(use, Solver):
        return use(**settings), settings
    if isinstance(use, Solver):
        if not settings:
            return use, settings
        given = {name: getattr(use, name) for name in use.model_fields_set}
        return type(use)(**given | settings), settings
    raise RaysoptError(f"A solver is a name, or a subclass of ro.Solver: not {use!r}.")
