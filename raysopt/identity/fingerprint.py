"""What stored results depend on. While a fingerprint holds, they can be added to."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel

from raysopt.identity.sources import digest, source_digests
from raysopt.identity.syntax import Syntax
from raysopt.model.outputs import Output
from raysopt.model.problem import Problem
from raysopt.model.solving.session import solver_name
from raysopt.model.solving.solver import Solver
from raysopt.model.spaces.space import Finite

_PLAIN = ("name", "sense", "optimum", "objective", "block", "defined_outside", "failure_value")
_CODE = ("simulate", "feasible", "exact", "setup", "state")
_APART = ("space", "start", "files", "version", "resources", "form")
_FORMAT_1 = (*_PLAIN, *_CODE, *_APART, "args")
#: Another library's solver has that library's version as a setting.
_LIBRARY = "setting library"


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
) -> tuple[dict[str, Any], dict[str, str]]:
    """The fingerprint, and the digests behind its `source`, by which a change can be named."""
    parts = problem.parts  # a problem made of others is known by them
    later = {f.name: f.default for f in fields(Problem) if f.init and f.name not in _FORMAT_1}
    later["outputs"] = {}
    roots = {
        field.name: getattr(problem, field.name)
        for field in fields(problem)
        if field.init and field.name not in (*_PLAIN, *_APART, *later)
    }
    if parts:
        roots = {name: root for name, root in roots.items() if root is not parts}
    code = {name: roots.pop(name) for name in _CODE if name in roots}
    sources = (
        {} if problem.version is not None else source_digests(code, package_of(problem.simulate))
    )
    for i, part in enumerate(parts):
        sources[f"regime {i}"] = digest(problem_fingerprint(part, {}, {})[0])
    space = problem.space.describe()
    if isinstance(problem.space, Finite):
        space["points"] = digest(problem.space.points.tolist())
    start = None if problem.start is None else problem.space.encode(problem.start)
    fingerprint = {name: as_json(getattr(problem, name)) for name in _PLAIN} | {
        "space": digest(space),
        "start": as_json(start),
        "arguments": digest(source_digests(roots)),
        "source": digest(sources) if problem.version is None else str(problem.version),
        **{f"file {name}": content for name, content in files.items()},
    }
    for name, default in later.items():  # at its default, a new field keeps old results valid
        if as_json(getattr(problem, name)) != as_json(default):
            fingerprint[name] = as_json(getattr(problem, name))
    # A version hides what the settings did to the code, so they count as given.
    fingerprint |= {f"setting {name}": as_json(value) for name, value in settings.items()}
    return fingerprint, sources


def solver_fingerprint(solver: Solver) -> dict[str, Any]:
    """Settings at their defaults are left out, so that a later release can add one."""
    fingerprint: dict[str, Any] = {"solver": solver_name(solver), "revision": solver.revision}
    for name, value in settings_given(solver).items():
        fingerprint[f"setting {type(solver).model_fields[name].alias or name}"] = as_json(value)
        if callable(value) and not isinstance(value, BaseModel):
            fingerprint[f"source of {name}"] = digest(source_digests({name: value}))
    if is_users_solver(solver):  # its author may forget `revision`
        members = {k: v for k, v in vars(type(solver)).items() if k[:2] != "__" and callable(v)}
        defaults = {"settings": as_json(solver)}
        fingerprint["source"] = digest(source_digests(members | defaults))
    return fingerprint


def settings_given(settings: BaseModel) -> dict[str, Any]:
    """Those that are not at their defaults."""
    return {
        name: getattr(settings, name)
        for name, field in type(settings).model_fields.items()
        if as_json(getattr(settings, name)) != as_json(field.get_default(call_default_factory=True))
    }


def is_users_solver(solver: Solver) -> bool:
    return not type(solver).__module__.startswith("raysopt.")


def solver_source(solver: Solver) -> str:
    """A digest of a user's solver with its base classes, which format 1 left out."""
    members = [
        (f"{base.__name__}.{name}", name, member)
        for base in type(solver).__mro__
        if base.__module__.partition(".")[0] not in ("raysopt", "pydantic", "builtins")
        for name, member in vars(base).items()
        if not name.startswith(("__", "_abc")) and name != "revision"
    ]
    methods = [member for *_, member in members if isinstance(member, FunctionType)]
    counters = {name for method in methods for name in Syntax(method).attributes_assigned()}
    roots = {
        key: member
        for key, name, member in members
        if name not in counters and not isinstance(member, list | dict | set)  # which may be logs
    }
    return digest(source_digests(roots))


def release_of(fingerprint: Mapping[str, Any]) -> str:
    """Which release of a solver a pair's fingerprint is of, in words for a label."""
    revision, library = fingerprint.get("revision"), fingerprint.get(_LIBRARY)
    if library and revision == 1:
        return library
    return f"revision {revision}, {library}" if library else f"revision {revision}"


def without_release(fingerprint: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in fingerprint.items() if k not in ("revision", _LIBRARY, "source")}


def file_digests(paths: list[Path], known: dict[Path, str]) -> dict[str, str]:
    """By name rather than by path, so that moving or submitting a job changes nothing."""
    contents: dict[str, list[str]] = {}
    for path in paths:
        if path not in known:
            with path.open("rb") as file:
                known[path] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        contents.setdefault(path.name, []).append(known[path])
    return {name: " ".join(dict.fromkeys(found)) for name, found in contents.items()}


def package_of(simulate: Any) -> str:
    """An installed simulator's own package counts as its source."""
    while isinstance(simulate, partial):
        simulate = simulate.func
    module = str(getattr(simulate, "__module__", ""))
    return "raysopt.problems" if module.startswith("raysopt.") else module.partition(".")[0]
