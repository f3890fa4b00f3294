"""Describes a problem or a solver, so that a later job can tell whether it has changed.

A fingerprint holds what is declared, in words. Digests hold what the walk finds.
"""

import hashlib
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from raysopt.identity.objects import fields_given
from raysopt.identity.sources import Sources, digest
from raysopt.identity.walk import Walk
from raysopt.model.outputs import Output
from raysopt.model.problem import Problem
from raysopt.model.solving.session import solver_name
from raysopt.model.solving.solver import Solver
from raysopt.model.spaces.space import Finite
from raysopt.redaction import redacted
from raysopt.store.description import ARGUMENTS, SECRETS, Digests

_PLAIN = ("name", "sense", "optimum", "objective", "block", "defined_outside", "failure_value")
_CODE = ("simulate", "feasible", "exact", "setup", "state")
_APART = ("space", "start", "files", "version", "revision", "resources")
_IN_WORDS = ("constraints", "deterministic", "outputs", "further_objectives")


@dataclass(frozen=True)
class Reached:
    """What the walk found of a problem or a solver."""

    digests: Digests
    #: Where the files behind some digests are, and the passwords and keys that it met.
    files: dict[str, list[Path]]
    secrets: set[str]
    #: Walks once more, to see what a job has changed.
    again: Callable[[], "Reached"]


def as_json(value: Any) -> Any:
    """A setting as study.json holds it. Functions and objects go by their names."""
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, BaseModel):
        aliases = {name: field.alias or name for name, field in type(value).model_fields.items()}
        return {aliases[name]: as_json(item) for name, item in value}
    if isinstance(value, Output):
        return {key: as_json(item) for key, item in vars(value).items() if item is not None}
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, Path) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if value is None or isinstance(value, int | float | str):
        return value
    return getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__)


def problem_fingerprint(
    problem: Problem, settings: Mapping[str, Any], files: Mapping[str, str]
) -> dict[str, Any]:
    """Most fields count only if they are given, so that a later release can add one."""
    space = problem.space.describe()
    if isinstance(problem.space, Finite):
        space["points"] = digest(problem.space.points.tolist())
    start = None if problem.start is None else problem.space.encode(problem.start)
    declared = {field.name for field in fields(Problem)} - {*_CODE, *_APART, "args", "uncertain"}
    given = fields_given(problem).keys() & declared
    fingerprint = {name: as_json(getattr(problem, name)) for name in (*_PLAIN, *sorted(given))}
    fingerprint |= {"revision": problem.revision, "space": digest(space), "start": as_json(start)}
    fingerprint |= {f"file {name}": content for name, content in files.items()}
    if problem.uncertain:
        fingerprint |= {f"uncertain {k}": text for k, text in problem.uncertain.describe().items()}
    return fingerprint | _of_settings(settings)


def solver_fingerprint(solver: Solver) -> dict[str, Any]:
    """Settings at their defaults are left out, so that a later release can add one."""
    known = type(solver).model_fields
    given = {known[name].alias or name: value for name, value in settings_given(solver).items()}
    return {"solver": solver_name(solver), "revision": solver.revision} | _of_settings(given)


def _of_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {f"setting {name}": value for name, value in redacted(as_json(settings)).items()}


def walk_problem(problem: Problem, secrets: Collection[str] = ()) -> Reached:
    """Call it in the folder that the simulator runs in."""
    apart = (*_PLAIN, *_CODE, *_APART, *_IN_WORDS)
    data = {name: value for name, value in fields_given(problem).items() if name not in apart}
    roots = {f.name: getattr(problem, f.name) for f in fields(problem) if f.init}
    roots = data | {name: roots[name] for name in _CODE if roots.get(name) is not None}
    for name, variable in getattr(problem.space, "variables", {}).items():
        if not all(isinstance(option, int | float) for option in getattr(variable, "options", ())):
            roots[f"options of {name}"] = variable.options
    reached = _walk(roots, data, _package_of(problem.simulate), secrets)
    if problem.version is not None:
        reached.digests["version"] = str(problem.version)
    return reached


def walk_solver(solver: Solver) -> Reached:
    """Of a user's solver, and of the settings that a fingerprint has only by their names."""
    given = settings_given(solver).items()
    roots = {name: value for name, value in given if not isinstance(value, str | int | float)}
    return _walk({"its class": solver} if is_users_solver(solver) else roots, {}, "", ())


def _walk(
    roots: Mapping[str, Any], data: Mapping[str, Any], package: str, secrets: Collection[str]
) -> Reached:
    """A first walk sees all, and learns what the code writes to. A second leaves that out."""
    first = walk = Walk(package, secrets)
    certain = everything = first.digests(roots)
    if first.written or first.met_library_object:
        walk = Walk(package, secrets, first.written)
        certain = walk.digests(roots)
    hints = {name: found for name, found in everything.items() if certain.get(name) != found}
    sources = Sources(walk.texts, [Path.cwd(), *walk.folders])
    if walk.runs_programs:
        sources.add_programs()
    sources.add_packages(first.packages)
    sources.add_variables()
    if met := {*secrets, *first.secrets}:
        hints[SECRETS] = digest(sorted(met))[:2]  # too few bits to give them away
    certain = certain | sources.certain
    certain[ARGUMENTS] = digest(Walk(package, secrets, first.written, code=False).digests(data))
    digests = Digests(id=digest(certain), certain=certain, hints=hints | sources.hints, written={})
    again = partial(_walk, roots, data, package, secrets)
    return Reached(digests, sources.files, met | sources.secrets, again)


def settings_given(settings: BaseModel) -> dict[str, Any]:
    """Those that are not at their defaults."""
    return {
        name: getattr(settings, name)
        for name, field in type(settings).model_fields.items()
        if as_json(getattr(settings, name)) != as_json(field.get_default(call_default_factory=True))
    }


def is_users_solver(solver: Solver) -> bool:
    return not type(solver).__module__.startswith("raysopt.")


def file_digests(paths: list[Path], known: dict[Path, str]) -> dict[str, str]:
    """By name rather than by path, so that moving or submitting a job changes nothing."""
    contents: dict[str, list[str]] = {}
    for path in paths:
        if path not in known:
            with path.open("rb") as file:
                known[path] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        contents.setdefault(path.name, []).append(known[path])
    return {name: " ".join(dict.fromkeys(found)) for name, found in contents.items()}


def _package_of(simulate: Any) -> str:
    """An installed simulator's own package counts as its source."""
    while isinstance(simulate, partial):
        simulate = simulate.func
    return str(getattr(simulate, "__module__", "")).partition(".")[0]
