"""Turns a job's entries into problems and solvers, one for each combination of a grid."""

import glob
import inspect
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from raysopt.engine.calling import users_traceback
from raysopt.errors import RaysoptError, unknown, within
from raysopt.model.problem import Problem
from raysopt.model.settings import respelt
from raysopt.model.solver import Solver, solver_name
from raysopt.model.variables import Choice, Integer, Real, Variables
from raysopt.registry import call_factory, get_solver, named_problem
from raysopt.study.job import Entry, ProblemEntry, SolverEntry
from raysopt.study.user_code import UserCode, is_reference

T = TypeVar("T")
_OVERRIDES = ("name", "sense", "objective", "start", "optimum", "block", "failure_value", "version")


@dataclass(frozen=True)
class Made(Generic[T]):
    """A problem or a solver, and where in the job it came from."""

    thing: T
    label: str
    use: str
    settings: dict[str, Any]
    grid: dict[str, Any]
    entry: Any
    index: int


def grid_size(entry: Entry) -> int:
    return math.prod(len(values) for values in entry.grid.values())


def make_problems(entries: list[ProblemEntry], code: UserCode) -> list[Made[Problem]]:
    return list(_expand("problems", entries, partial(_problem, code)))


def make_solvers(entries: list[SolverEntry], code: UserCode) -> list[Made[Solver]]:
    return list(_expand("solvers", entries, lambda e, given: (_solver(code, e, given), given)))


def _expand(key: str, entries: list[Any], make: Callable[..., Any]) -> Iterator[Made[Any]]:
    for index, entry in enumerate(entries):
        for name in entry.grid.keys() & entry.settings.keys():
            with within(key, index, "grid", name):
                raise RaysoptError(f"{name} is under both `with` and `grid`: keep one.")
        for values in itertools.product(*entry.grid.values()):
            grid = dict(zip(entry.grid, values, strict=True))
            try:
                thing, settings = make(entry, entry.settings | grid)
            except RaysoptError as error:
                first = error.path[0] if error.path else "use"
                under = ["grid"] if first in grid else ["with"] if first in entry.settings else []
                error.path = (key, index, *under, *(error.path or ["use"]))
                raise
            name = thing.name if key == "problems" else solver_name(thing)
            label = " ".join([entry.label or name, *(f"{k}={_short(v)}" for k, v in grid.items())])
            use = entry.use if isinstance(entry.use, str) else name
            yield Made(thing, label, use, settings, grid, entry, index)


def _short(value: Any) -> str:
    if isinstance(value, Mapping):
        return "(" + ", ".join(f"{k}={_short(v)}" for k, v in value.items()) + ")"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _solver(code: UserCode, entry: SolverEntry, settings: dict[str, Any]) -> Solver:
    use = code.get(entry.use) if is_reference(entry.use) else entry.use
    if isinstance(use, str):
        return get_solver(use, **settings)
    if isinstance(use, type) and issubclass(use, Solver):
        return use(**settings)
    if isinstance(use, Solver):
        given = {name: getattr(use, name) for name in use.model_fields_set}
        return type(use)(**given | settings) if settings else use
    raise RaysoptError(f"A solver is a name, or a subclass of ro.Solver: not {use!r}.")


def _problem(
    code: UserCode, entry: ProblemEntry, settings: dict[str, Any]
) -> tuple[Problem, dict[str, Any]]:
    changes = {key: getattr(entry, key) for key in _OVERRIDES if getattr(entry, key) is not None}
    if entry.feasible:
        with within("feasible"):
            changes["feasible"] = code.get(entry.feasible)
    use = code.get(entry.use) if is_reference(entry.use) else entry.use
    if entry.command or entry.variables is not None:
        return _from_parts(entry, use, settings, changes), settings
    problem, settings = _ready_made(use, str(entry.use), settings)
    if entry.resources:
        changes["resources"] = {**problem.resources, **entry.resources}
    for key in changes.keys() - {field.name for field in fields(problem) if field.init}:
        with within(key):
            raise RaysoptError(f"{problem.name} does not let a job change its {key}: remove it.")
    if changes.get("sense", problem.sense) != problem.sense:
        changes.setdefault("optimum", None)
    return replace(problem, **changes) if changes else problem, settings


def _ready_made(use: Any, name: str, settings: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    if isinstance(use, str):
        return named_problem(use, settings)
    if isinstance(use, Problem):
        for key in settings:
            with within(key):
                raise RaysoptError(
                    f"{use.name} is a finished Problem, so it takes no {key}. To give it settings, "
                    "use a function that takes them and returns the Problem."
                )
        return use, {}
    if not callable(use):
        raise RaysoptError(f"A problem is a name, file.py:name or an ro.Problem: not {use!r}.")
    first = next(iter(inspect.signature(use).parameters.values()), None)
    if first and first.name == "x" and first.default is first.empty:
        raise RaysoptError(
            f"{name} is a simulator, which needs a space too. Wrap it as ro.Problem(simulate, "
            "space), or give its entry in the job `variables`."
        )
    try:
        return call_factory(use, name, settings)
    except RaysoptError:
        raise
    except Exception as error:
        raise RaysoptError(f"{name} failed:\n\n{users_traceback(error)}") from None


def _from_parts(
    entry: ProblemEntry, use: Any, settings: dict[str, Any], keys: dict[str, Any]
) -> Problem:
    with within("variables"):
        space = Variables(**{k: _variable(k, v) for k, v in (entry.variables or {}).items()})
    keys["resources"] = entry.resources
    if entry.command:
        from raysopt.problems.program import program_problem

        with within("command"):
            return program_problem(entry.command, space, settings, **keys)
    if not callable(use):
        raise RaysoptError("With `variables`, `use` should be a simulator, as file.py:function.")
    return Problem(partial(use, **settings) if settings else use, space, **keys)


def _variable(name: str, given: Any) -> Real | Integer | Choice:
    with within(name):
        if not isinstance(given, Mapping):
            raise RaysoptError(
                f"Give {name} a kind: {{real: [0, 1]}}, {{integer: [1, 9]}} or {{choice: [a, b]}}."
            )
        kinds = ["real", "integer", "choice"]
        given = respelt(given, [*kinds, "log"])
        log = given.pop("log", False)
        for key in given.keys() - set(kinds):
            raise unknown("kind of variable", key, kinds)
        if len(given) != 1 or not isinstance(log, bool) or (log and "real" not in given):
            raise RaysoptError(f"Give {name} one of {', '.join(kinds)}; a real may have log: true.")
        [(kind, values)] = given.items()
        if kind == "choice":
            return Choice(values)
        if not isinstance(values, list | tuple) or len(values) != 2:
            raise RaysoptError(f"{name} needs two bounds, such as [0, 10], not {values!r}.")
        return Real(values[0], values[1], log) if kind == "real" else Integer(*values)


def data_files(patterns: list[Any]) -> list[Path]:
    """The files behind some paths, folders and patterns, relative to the current folder."""
    found = set()
    for pattern in map(os.fspath, patterns):
        matches = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
        if not matches:
            raise RaysoptError(f"There is no file {pattern} in {Path.cwd()}. Check the path.")
        for path in map(Path, matches):
            found |= {path} if path.is_file() else set(filter(Path.is_file, path.rglob("*")))
    return sorted(path for path in found if "__pycache__" not in path.parts)
