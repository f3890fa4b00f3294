"""Digests of the user's code that a simulator can reach, comments and layout aside.

Only what is reached counts, so editing the rest of a script keeps stored results valid.
"""

import enum
import functools
import hashlib
import importlib.util
import inspect
import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from raysopt.engine.modules import is_users, is_users_file
from raysopt.identity.syntax import Syntax

MAX_DEPTH = 40
#: Format 1 counted these adapters' own code as a problem's source. Its digests stand in for that
#: code, so that mending an adapter does not turn stored results away.
_VECTOR = {"_vector()": "a0cfc4d7ab5d8126"}
_ADAPTERS = {
    "_observe": {
        "_ending()": "8d27ab3abc5f3a46",
        "_tail()": "9a228ec748c1c40e",
        "_failure()": "ed20f76b7b8e3676",
        "_observe()": "27ead53f6d9b4847",
    },
    "_replicate": _VECTOR | {"_replicate()": "e832d3ac8f7314d7"},
    "_meets_constraints": _VECTOR | {"_meets_constraints()": "c5fe2a54ab5332be"},
    "_set_up": {"_made()": "521f2733350f3ff8", "_set_up()": "27a5f7197e2bbe0f"},
}
_ADDED = {
    "Space": ("step", "unordered"),
    "Variables": ("_stepped", "_log_lower"),
    "Real": ("step",),
    "Integer": ("log", "step"),
    "Choice": ("log", "step"),
    "Problem": ("constraints", "deterministic", "linear", "limits", "risk", "revision"),
}


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def source_digests(roots: Mapping[str, Any], package: str = "") -> dict[str, str]:
    """A digest for each root, and for each function that the roots reach, by name.

    Besides the user's own files, the code of `package` is followed.
    """
    # Counters and caches that the code itself changes are not inputs. A first walk finds them.
    scratch: set[str] = set()
    for _ in range(2):
        walk = Walk(package, set(scratch))
        parts = {name: digest(walk.value(root)) for name, root in roots.items() if root is not None}
        if walk.changed <= scratch:
            break
        scratch |= walk.changed
    functions = {name: digest(sorted(found)) for name, found in walk.functions.items()}
    return parts | functions | walk.adapters


class Walk:
    def __init__(self, package: str, scratch: set[str]) -> None:
        self._package, self._scratch = package, scratch
        self._seen: dict[int, Any] = {}
        self.changed: set[str] = set()
        self.functions: dict[str, list[str]] = {}
        self.adapters: dict[str, str] = {}

    def value(self, v: Any, depth: int = 0, names: frozenset[str] = frozenset()) -> Any:
        """What a value is, as JSON. Of a module, only the attributes among `names` count."""
        if isinstance(v, PurePath) or (isinstance(v, str) and os.path.isabs(v)):
            return os.path.basename(v)  # moving a job changes nothing
        if isinstance(v, np.ndarray | np.generic):
            if v.dtype == object or not v.ndim:
                return self.value(v.tolist(), depth + 1)
            return [str(v.dtype), v.shape, hashlib.sha256(v.tobytes()).hexdigest()]
        if v is None or isinstance(v, int | float | complex | str | bytes | range | enum.Enum):
            return repr(v)
        if depth > MAX_DEPTH:
            return "..."
        inner = functools.partial(self.value, depth=depth + 1)
        if isinstance(v, list | tuple):
            return [inner(item) for item in v]
        if isinstance(v, set | frozenset):
            return sorted(digest(inner(item)) for item in v)
        if isinstance(v, dict):
            return [[inner(key), inner(item)] for key, item in v.items()]
        if isinstance(v, functools.partial):
            return inner([v.func, v.args, sorted(v.keywords.items())])
        if isinstance(v, MethodType):
            return inner([v.__func__, v.__self__])
        if isinstance(v, property | functools.cached_property):
            return inner(getattr(v, "fget", None) or v.func)  # type: ignore[union-attr]
        if isinstance(v, ModuleType):
            return self._module(v, depth, names)
        if isinstance(v, FunctionType):
            return self._function(v, depth)
        if not isinstance(v, type):
            wrapped = inspect.getattr_static(v, "py_func", None) or getattr(v, "__wrapped__", None)
            if callable(wrapped):  # numba, functools.cache, staticmethod
                return inner(wrapped)
        if id(v) in self._seen:
            return "again"
        self._seen[id(v)] = v
        return self._class(v, depth) if isinstance(v, type) else self._instance(v, depth)

    def _follows(self, module: str | None, file: str | None = None) -> bool:
        if module == "__main__" or (
            file and is_users_file(file) and str(module).partition(".")[0] != "raysopt"
        ):
            return True
        return bool(self._package) and f"{module}.".startswith(f"{self._package}.")

    def _module(self, module: ModuleType, depth: int, names: frozenset[str]) -> Any:
        members = vars(module)
        if not self._follows(module.__name__, members.get("__file__")):
            return module.__name__
        used = [n for n in sorted(names & members.keys()) if self._is_input(n, members[n])]
        return [[n, self.value(members[n], depth + 1, names - {n})] for n in used]

    def _function(self, function: FunctionType, depth: int) -> Any:
        code, space = function.__code__, function.__globals__
        name, module = code.co_qualname, str(space.get("__name__"))
        if self._package == "raysopt.problems" and module.startswith("raysopt.adapters."):
            self.adapters |= _ADAPTERS.get(name, {})
        if not self._follows(module, space.get("__file__")):
            wrapped = getattr(function, "__wrapped__", None)
            return [name, self.value(wrapped, depth + 1)] if wrapped else name
        if id(function) in self._seen:
            return name
        self._seen[id(function)] = function
        syntax = Syntax(function)
        reached = reached_by(function, syntax)
        self.changed |= syntax.writes(set(reached))
        inputs = {
            key: self.value(value, 0 if callable(value) else depth + 1, syntax.names)
            if self._is_input(key, value)
            else syntax.first_value(key)
            for key, value in sorted(reached.items())
        }
        defaults = self.value([function.__defaults__, function.__kwdefaults__], depth + 1)
        self.functions.setdefault(f"{name}()", []).append(digest([syntax.text(), inputs, defaults]))
        return name

    def _is_input(self, name: str, value: Any) -> bool:
        """A module or an object of the user's is looked into even if it is changed in place."""
        opened = isinstance(value, ModuleType) or self._is_users_class(type(value))
        return name not in self._scratch and (opened or f"{name}[]" not in self._scratch)

    def _is_users_class(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        return module is None or is_users(module) or self._follows(kind.__module__)

    def _class(self, kind: type, depth: int) -> Any:
        members = {
            f"{base.__name__}.{key}": member
            for base in filter(self._is_users_class, kind.__mro__)
            for key, member in vars(base).items()
            if self._is_input(key, member)
            and (isinstance(member, FunctionType) or not key.startswith(("__", "_abc")))
        }
        return [kind.__name__, self.value(dict(sorted(members.items())), depth + 1)]

    def _instance(self, instance: Any, depth: int) -> Any:
        kind = type(instance)
        if kind.__module__.startswith("pandas") and hasattr(instance, "to_csv"):
            return digest(instance.to_csv())
        if kind.__module__ in ("decimal", "fractions", "datetime"):
            return repr(instance)
        state = state_of(instance)
        for name in _added_since_format_1(instance):
            state.pop(name, None)
        if not (self._is_users_class(kind) or kind.__module__.startswith("raysopt.")):
            # Of a library's object, such as a frozen distribution, only its plain parameters.
            plain = (int, float, str, tuple, dict, np.ndarray) if depth < 4 else ()
            state = {k: v for k, v in state.items() if k[0] != "_" and isinstance(v, plain)}
        kept = {key: state[key] for key in sorted(state) if self._is_input(key, state[key])}
        return [self.value(kind, depth + 1), self.value(kept, depth + 1)]


def reached_by(function: FunctionType, syntax: Syntax) -> dict[str, Any]:
    """The globals, the enclosing variables and the user's modules that a function names."""
    space = function.__globals__
    reached = {n: space[n] for n in syntax.globals() if n in space and not n.startswith("__")}
    for free, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            reached[free] = cell.cell_contents
    return reached | _users_modules(syntax.imports())


def state_of(instance: Any) -> dict[str, Any]:
    """An object's attributes, less its cached properties."""
    kind = type(instance)
    if kind.__module__.startswith("raysopt.adapters.") and hasattr(instance, "identity"):
        return instance.identity()  # an adapter says what its results depend on
    slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
    state = {n: getattr(instance, n) for n in slots if n[:2] != "__" and hasattr(instance, n)}
    state |= getattr(instance, "__dict__", {})
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }


def _added_since_format_1(instance: Any) -> set[str]:
    """Attributes of our own objects, which a simulator may reach. Only strict digests see them."""
    ours = {
        base.__name__ for base in type(instance).__mro__ if base.__module__.startswith("raysopt.")
    }
    added = {name for kind in ours for name in _ADDED.get(kind, ())}
    return added - {"unordered"} if "Variables" in ours else added


def _users_modules(names: list[str]) -> dict[str, ModuleType]:
    modules = {}
    for name in names:
        with suppress(Exception):  # the simulator will meet this itself
            spec = importlib.util.find_spec(name.partition(".")[0])
            if spec and spec.name != "raysopt" and is_users_file(spec.origin or ""):
                modules[name] = importlib.import_module(name)
    return modules
