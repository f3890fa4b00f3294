"""Reads a function's source: its digest without comments or layout, and what it uses."""

import ast
import dis
import linecache
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from raysopt.identity.sources import digest
from raysopt.redaction import redacted_text

_MUTATORS = {"append", "add", "extend", "update", "setdefault", "pop", "clear", "insert", "put"}
_MUTATORS |= {"appendleft", "popleft", "popitem", "remove", "discard", "fill"}


def syntax_of(function: FunctionType) -> "Syntax":
    code = function.__code__
    return _syntax(code, "".join(linecache.getlines(code.co_filename, function.__globals__)))


class Syntax:
    """Without source, as in a REPL, it goes by the bytecode."""

    def __init__(self, code: CodeType, source: str) -> None:
        codes = list(_nested(code))
        steps = [step for inner in codes for step in dis.get_instructions(inner)]
        node = _closest(_functions(source).get((code.co_name, code.co_firstlineno), []), code)
        self._nodes = list(ast.walk(node)) if node else []
        self._prepares = code.co_name.startswith(("__init__", "__post_init__", "set_"))
        self._assigned = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
        self._assigned |= {s.argval for s in steps if s.opname == "STORE_DEREF"} & {
            *code.co_freevars
        }
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        constants = [
            part for step in steps if step.opname == "LOAD_CONST" for part in _flat(step.argval)
        ]

        self.digest = digest(_tree(node) if node else [_bytecode(inner) for inner in codes])
        self.globals = {name for name in loaded if not name.startswith("__")}
        #: Its global names and its attributes.
        self.names = frozenset(name for inner in codes for name in inner.co_names)
        self.literals = [constant for constant in constants if isinstance(constant, str)]
        #: The modules that it imports when it runs, and the names that may be modules.
        self.imports = [name for node in self._nodes for name in _imported(node)]

    def writes(self, outer: set[str]) -> set[str]:
        """Those of `outer`, and attributes of them or of self, that it assigns.

        One that it changes in place has "[]" after its name, or the key if that is a fixed text.
        """
        written = set(self._assigned)
        for node in self._nodes:
            if isinstance(node, ast.Subscript | ast.Attribute) and isinstance(node.ctx, ast.Store):
                target, suffix = node, ""
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _MUTATORS:
                target, suffix = node.func.value, "[]"  # type: ignore[attr-defined]
            else:
                continue
            while isinstance(target, ast.Subscript):
                key = getattr(target.slice, "value", None)
                suffix = f"[{key!r}]" if isinstance(key, str) else "[]"
                target = target.value  # type: ignore[assignment]
            if isinstance(target, ast.Name) and target.id in outer:
                written.add(target.id + suffix)
            elif isinstance(target, ast.Attribute) and not self._prepares:
                owner = getattr(target.value, "id", "self")  # such as type(self)
                if owner in ("self", "cls", *outer):
                    written.add(target.attr + suffix)
                if owner in outer:  # as in table.loc[0] = 1
                    written.add(f"{owner}[]")
        return written


_syntax = lru_cache(maxsize=1024)(Syntax)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _flat(constant: Any) -> list[Any]:
    if isinstance(constant, frozenset):
        return sorted(constant, key=repr)
    return list(constant) if isinstance(constant, tuple) else [constant]


def _bytecode(code: CodeType) -> list[Any]:
    constants = [repr(_flat(k)) for k in code.co_consts if not isinstance(k, CodeType)]
    return [code.co_code.hex(), code.co_names, constants]


def _tree(node: Any) -> Any:
    """A syntax tree as JSON, less the empty fields that later Pythons add."""
    if isinstance(node, list):
        return [_tree(item) for item in node]
    if not isinstance(node, ast.AST):
        return redacted_text(repr(node))
    fields = {name: _tree(item) for name, item in ast.iter_fields(node) if item not in (None, [])}
    return [type(node).__name__, fields]


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        prefix = f"{module}." if node.module else module
        return [module, *(prefix + alias.name for alias in node.names)]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def _closest(nodes: list[Any], code: CodeType) -> ast.AST | None:
    """Of several lambdas on one line, the first to end after this one's instructions."""
    ends = [(line, column) for _, line, _, column in code.co_positions() if line and column]
    by_end = {(node.end_lineno, node.end_col_offset): node for node in nodes}
    after = [end for end in by_end if len(nodes) == 1 or end >= max(ends, default=(0, 0))]
    return by_end[min(after)] if after else None


@lru_cache(maxsize=64)
def _functions(source: str) -> dict[tuple[str, int], list[Any]]:
    """A file's functions by name and first line, without their docstrings."""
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
