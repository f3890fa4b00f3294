"""Digests of the user's code that a simulator can reach, comments and layout aside.

Only what is reached counts, so editing the rest of a script keeps stored results valid.
"""

import ast
import enum
import functools
import hashlib
import importlib.util
import inspect
import json
import linecache
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from raysopt.engine.shipping import is_users, is_users_file

_MAX_DEPTH = 40
_MUTATORS = {"append", "add", "extend", "update", "setdefault", "pop", "clear", "insert", "put"}


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def source_digests(roots: Mapping[str, Any], package: str = "") -> dict[str, str]:
    """A digest for each root, and for each function that the roots reach, by name.

    Besides the user's own files, the code of `package` is followed.
    """
    # Counters and caches that the code itself changes are not inputs. A first walk finds them.
    scratch: set[str] = set()
    for _ in range(2):
        walk = _Walk(package, set(scratch))
        parts = {name: digest(walk.value(root)) for name, root in roots.items() if root is not None}
        if walk.changed <= scratch:
            break
        scratch |= walk.changed
    return parts | {name: digest(sorted(found)) for name, found in walk.functions.items()}


class _Walk:
    def __init__(self, package: str, scratch: set[str]) -> None:
        self._package, self._scratch = package, scratch
        self._seen: dict[int, Any] = {}
        self.changed: set[str] = set()
        self.functions: dict[str, list[str]] = {}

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
        if depth > _MAX_DEPTH:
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
        if depth > 8 + _MAX_DEPTH // 2 or not self._follows(
            module.__name__, vars(module).get("__file__")
        ):
            return module.__name__
        used = sorted((names & vars(module).keys()) - self._scratch)
        return [[n, self.value(vars(module)[n], depth + 1, names - {n})] for n in used]

    def _function(self, function: FunctionType, depth: int) -> Any:
        code, space = function.__code__, function.__globals__
        name = code.co_qualname
        if not self._follows(space.get("__name__"), space.get("__file__")):
            wrapped = getattr(function, "__wrapped__", None)
            return [name, self.value(wrapped, depth + 1)] if wrapped else name
        if id(function) in self._seen:
            return name
        self._seen[id(function)] = function
        node = _definition(code, space)
        names = frozenset(name for inner in _nested(code) for name in inner.co_names)
        reached = {n: space[n] for n in names if n in space and not n.startswith("__")}
        for free, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                reached[free] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        if node is not None:
            reached |= _imported_inside(node)
            self.changed |= _changed_in(node, set(reached))
        inputs = {
            key: self.value(reached[key], 0 if callable(reached[key]) else depth + 1, names)
            for key in sorted(reached.keys() - self._scratch)
        }
        defaults = self.value([function.__defaults__, function.__kwdefaults__], depth + 1)
        text = (
            ast.unparse(node)
            if node
            else [
                [
                    c.co_code.hex(),
                    c.co_names,
                    [repr(k) for k in c.co_consts if not isinstance(k, CodeType)],
                ]
                for c in _nested(code)
            ]
        )
        self.functions.setdefault(f"{name}()", []).append(digest([text, inputs, defaults]))
        return name

    def _is_users_class(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        return module is None or is_users(module) or self._follows(kind.__module__)

    def _class(self, kind: type, depth: int) -> Any:
        members = {
            f"{base.__name__}.{key}": member
            for base in filter(self._is_users_class, kind.__mro__)
            for key, member in vars(base).items()
            if key not in self._scratch
            and (isinstance(member, FunctionType) or not key.startswith(("__", "_abc")))
        }
        return [kind.__name__, self.value(dict(sorted(members.items())), depth + 1)]

    def _instance(self, instance: Any, depth: int) -> Any:
        kind = type(instance)
        if kind.__module__.startswith("pandas") and hasattr(instance, "to_csv"):
            return digest(instance.to_csv())
        if kind.__module__ in ("decimal", "fractions", "datetime"):
            return repr(instance)
        slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
        state = {n: getattr(instance, n) for n in slots if n[:2] != "__" and hasattr(instance, n)}
        state |= getattr(instance, "__dict__", {})
        cached = {k for k in state if isinstance(getattr(kind, k, None), functools.cached_property)}
        if not (self._is_users_class(kind) or kind.__module__.startswith("raysopt.")):
            # Of a library's object, such as a frozen distribution, only its plain parameters.
            plain = (int, float, str, tuple, dict, np.ndarray) if depth < 4 else ()
            state = {k: v for k, v in state.items() if k[0] != "_" and isinstance(v, plain)}
        kept = {key: state[key] for key in sorted(state.keys() - self._scratch - cached)}
        return [self.value(kind, depth + 1), self.value(kept, depth + 1)]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _definition(code: CodeType, space: dict[str, Any]) -> ast.AST | None:
    """The function's syntax tree, if its source can be had."""
    nodes = _definitions("".join(linecache.getlines(code.co_filename, space)))
    found = nodes.get((code.co_name, code.co_firstlineno), [])
    ends = [(line, column) for _, line, _, column in code.co_positions() if line and column]
    # Of several lambdas on a line, the first to end after this one's instructions.
    after = [
        n
        for n in found
        if len(found) == 1 or (n.end_lineno, n.end_col_offset) >= max(ends, default=(0, 0))
    ]
    return min(after, key=lambda n: (n.end_lineno, n.end_col_offset), default=None)


@functools.lru_cache(maxsize=64)
def _definitions(source: str) -> dict[tuple[str, int], list[Any]]:
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return {}
    found: dict[tuple[str, int], list[Any]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
        if isinstance(node, ast.FunctionDef):
            line = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
            found.setdefault((node.name, line), []).append(node)
        elif isinstance(node, ast.Lambda):
            found.setdefault(("<lambda>", node.lineno), []).append(node)
    return found


def _imported_inside(function: ast.AST) -> dict[str, Any]:
    """The user's modules that a function imports when it runs."""

    modules = {}
    for node in ast.walk(function):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        for name in names:
            try:
                spec = importlib.util.find_spec(name.partition(".")[0])
                if spec and spec.name != "raysopt" and is_users_file(spec.origin or ""):
                    modules[name] = importlib.import_module(name)
            except Exception:  # the simulator will meet this itself
                continue
    return modules


def _changed_in(function: ast.AST, outer: set[str]) -> set[str]:
    """The outer variables, and attributes of self or of those, that a function writes to."""
    prepares = getattr(function, "name", "").startswith(("__init__", "__post_init__", "set_"))
    changed = set()
    for node in ast.walk(function):
        target: Any = None
        if isinstance(node, ast.Global | ast.Nonlocal):
            stored = {
                n.id
                for n in ast.walk(function)
                if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
            }
            changed |= stored & set(node.names)
        elif isinstance(node, ast.Subscript | ast.Attribute) and isinstance(node.ctx, ast.Store):
            target = node
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _MUTATORS:
            target = node.func.value  # type: ignore[attr-defined]
        while isinstance(target, ast.Subscript):
            target = target.value
        if isinstance(target, ast.Name) and target.id in outer:
            changed.add(target.id)
        elif (
            isinstance(target, ast.Attribute)
            and not prepares
            and getattr(target.value, "id", "") in {"self", *outer}
        ):
            changed.add(target.attr)
    return changed
