"""Strict digests: of every value that a model or a solver can reach.

The fingerprint leaves out what the code writes to, and sees little of a library's objects or of
files. These digests leave nothing out. So they also change with a counter or a log, and a
difference is a reason to look closer, never a refusal by itself.
"""

import copyreg
import enum
import functools
import hashlib
import inspect
import os
import random
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path, PurePath
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from raysopt.identity.fingerprint import is_users_solver, package_of, settings_given
from raysopt.identity.sources import MAX_DEPTH, Walk, digest, reached_by, state_of
from raysopt.identity.syntax import Syntax
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver
from raysopt.store.description import Values

#: The digest of a file that a job is writing to, until it ends. After a kill, any content will do.
ANY_CONTENT = "*"
#: A larger file counts by its size and its time of change.
_MOST_READ_BYTES = 2**28
_LONGEST_PATH = 1000
_SCALARS = (int, float, complex, range, enum.Enum)
_NOT_MODEL = ("space", "start", "files", "version", "resources")


@dataclass(frozen=True)
class Strict:
    #: By the name of a variable, an attribute or a file.
    digests: dict[str, str]
    #: Where the files among them are, or would be.
    files: dict[str, list[Path]]


def problem_values(problem: Problem, folder: Path) -> Strict:
    """`folder` is the one that the simulator runs in."""
    walk = _StrictWalk(package_of(problem.simulate), folder)
    return walk.digests(_roots(problem))


def solver_values(solver: Solver, folder: Path) -> Strict:
    roots = {"its class": type(solver)} if is_users_solver(solver) else {}
    for name, value in settings_given(solver).items():
        if not isinstance(value, str | int | float):  # which the fingerprint has exactly
            roots[name] = value
    return _StrictWalk("", folder).digests(roots)


def changed_values(values: Values, now: dict[str, str]) -> list[str]:
    """The names of the values that are neither as a job first found them, nor as one left them."""
    first, written = values["first"], values["written"]
    names = [
        name
        for name in now | first
        if now.get(name) != first.get(name)
        and written.get(name) not in (ANY_CONTENT, now.get(name, ""))
    ]
    roots = {"its class", *(field.name for field in fields(Problem))}
    return [name for name in names if name not in roots] or names  # a root changes with its parts


def _roots(problem: Problem) -> dict[str, Any]:
    roots = {}
    for field in fields(problem):
        value = getattr(problem, field.name)
        if problem.parts and value is problem.parts:
            roots[field.name] = [_roots(part) for part in value if part.version is None]
        elif field.init and field.name not in _NOT_MODEL and _may_hide_values(value):
            roots[field.name] = value
    variables = getattr(problem.space, "variables", {})
    for name, variable in variables.items():
        if not all(isinstance(o, int | float) for o in getattr(variable, "options", ())):
            roots[f"the options of {name}"] = variable.options
    return roots


def _may_hide_values(value: Any) -> bool:
    is_empty = isinstance(value, list | tuple) and not value
    return not (value is None or is_empty or isinstance(value, str | int | float))


class _StrictWalk(Walk):
    def __init__(self, package: str, folder: Path) -> None:
        super().__init__(package, scratch=set())
        self._folder = folder
        self._known: dict[int, tuple[Any, str]] = {}  # the value is kept, so that its id is too
        self._named: dict[str, list[str]] = defaultdict(list)
        self._files: dict[str, dict[Path, None]] = defaultdict(dict)
        #: Text in the code that may be a file's name, and the folders where it may be.
        self._literals: set[str] = set()
        self._folders = {folder: None}

    def digests(self, roots: Mapping[str, Any]) -> Strict:
        whole = {name: digest(self.value(root)) for name, root in roots.items()}
        for literal in sorted(self._literals):
            for folder in self._folders:
                self._note_file(folder / literal)
        files = {name: list(paths) for name, paths in self._files.items()}
        digests = {name: digest(found) for name in files if (found := _contents(files[name]))}
        digests |= {name: digest(sorted(found)) for name, found in self._named.items()}
        return Strict(digests | whole, files)

    def value(self, v: Any, depth: int = 0, names: frozenset[str] = frozenset()) -> Any:
        if isinstance(v, PurePath) or type(v) is str:
            return self._text(v)
        if v is None or isinstance(v, _SCALARS):
            return repr(v)
        if isinstance(v, ModuleType):
            return self._module(v, depth, names)
        if depth > MAX_DEPTH:
            return "..."
        if id(v) not in self._known:
            self._known[id(v)] = v, "itself"
            try:
                opened = self._open(v, depth + 1)
            except Exception:  # such as a lock or an open file, which cannot be copied either
                opened = type(v).__qualname__
            self._known[id(v)] = v, digest(opened)
        return self._known[id(v)][1]

    def _open(self, v: Any, depth: int) -> Any:
        kind, inner = type(v), functools.partial(self.value, depth=depth)
        if isinstance(v, bytes | bytearray):
            return hashlib.sha256(v).hexdigest()
        if kind is np.ndarray or isinstance(v, np.generic):
            plain = v.dtype.hasobject or not v.ndim
            return inner(v.tolist()) if plain else [str(v.dtype), v.shape, inner(v.tobytes())]
        if kind in (list, tuple):
            return [inner(item) for item in v]
        if isinstance(v, set | frozenset):
            return sorted(digest(inner(item)) for item in sorted(v, key=str))
        if kind is dict:
            return [[inner(key), inner(item)] for key, item in v.items()]
        if isinstance(v, FunctionType):
            return self._function(v, depth)
        if isinstance(v, MethodType):
            return inner([v.__func__, v.__self__])
        if isinstance(v, BuiltinFunctionType):
            return [v.__qualname__, inner(v.__self__)]
        if isinstance(v, staticmethod | classmethod):
            return inner(v.__func__)
        if isinstance(v, property):
            return inner([v.fget, v.fset])
        if isinstance(v, functools.cached_property):
            return inner(v.func)
        if isinstance(v, type):
            return self._class(v, depth)
        if v is random.random.__self__ or v is np.random.random.__self__:  # type: ignore[attr-defined]
            return "a global generator"  # which is seeded for each call
        if self._is_users_class(kind) or kind.__module__.startswith("raysopt."):
            return self._instance(v, depth)
        wrapped = inspect.getattr_static(v, "py_func", None) or getattr(v, "__wrapped__", None)
        return inner(wrapped if callable(wrapped) else _reduced(v))

    def _function(self, function: FunctionType, depth: int) -> Any:
        module, file = (function.__globals__.get(key) for key in ("__name__", "__file__"))
        if not self._follows(module, file):
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            return [function.__qualname__, self.value(cells, depth)]
        syntax = Syntax(function)
        self._literals |= {text for text in syntax.literals() if _may_be_file(text)}
        if file:
            self._folders[Path(file).parent] = None
        reached = {
            name: self._note(name, value, 0 if callable(value) else depth, syntax.names)
            for name, value in sorted(reached_by(function, syntax).items())
        }
        own = [function.__defaults__, function.__kwdefaults__, vars(function)]
        return [syntax.text(), reached, self.value(own, depth)]

    def _instance(self, instance: Any, depth: int) -> Any:
        kind = type(instance)
        ours = isinstance(instance, BaseModel) and not self._is_users_class(kind)
        state = settings_given(instance) if ours else state_of(instance)
        opened = {
            name: self._note(f"{kind.__name__}.{name}", state[name], depth)
            for name in sorted(state)
        }
        items = [base(instance) for base in (dict, list, tuple) if isinstance(instance, base)]
        return [self.value([kind, *items], depth), opened]

    def _note(self, name: str, v: Any, depth: int, names: frozenset[str] = frozenset()) -> Any:
        """A value, which also gets a digest of its own, so that a change can be named."""
        found = self.value(v, depth, names)
        if not (callable(v) or isinstance(v, ModuleType)):
            self._named[name].append(digest(found))
        return found

    def _text(self, v: str | PurePath) -> str:
        """A path counts by what is there, so that moving a job changes nothing."""
        if isinstance(v, str) and not (_may_be_file(v) or os.path.isabs(v)):
            return repr(v)
        path = self._folder / os.path.expanduser(v)
        if not os.path.isdir(path):
            self._note_file(path)
        elif path not in self._folders:
            self._folders[path] = None
            with suppress(ValueError):  # it is on another drive
                place = Path(os.path.relpath(path, self._folder)).as_posix()
                self._named[f"the folder {path.name}"].append(place)
        return os.path.basename(v) if os.path.isabs(v) else repr(os.fspath(v))

    def _note_file(self, path: Path) -> None:
        self._files[f"the file {path.name}"][path] = None


def _may_be_file(text: str) -> bool:
    return len(text) < _LONGEST_PATH and "\n" not in text and bool(os.path.splitext(text)[1])


def _reduced(v: Any) -> Any:
    """A library's object as pickle sees it."""
    reducer = copyreg.dispatch_table.get(type(v))
    reduced = reducer(v) if reducer else v.__reduce_ex__(4)
    if isinstance(reduced, str):  # its name
        return reduced
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def stamp_of(path: Path) -> tuple[int, int] | None:
    """A file's size and time of change. None if it is not there, or is empty."""
    with suppress(OSError, ValueError):
        if path.is_file() and (found := path.stat()).st_size:
            return found.st_size, found.st_mtime_ns
    return None


def _contents(paths: list[Path]) -> list[str]:
    return [_content(path, stamp) for path in paths if (stamp := stamp_of(path))]


@functools.lru_cache(maxsize=1024)
def _content(path: Path, stamp: tuple[int, int]) -> str:
    if stamp[0] <= _MOST_READ_BYTES:
        with suppress(OSError), path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return str(stamp)
