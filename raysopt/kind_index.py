"""Finds the kinds of job by name. Each is a folder in kinds/, or one file while it is small."""

import pkgutil
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TypeVar

from raysopt.errors import unknown

T = TypeVar("T")

_PACKAGE = "raysopt.kinds"


def kind_names() -> list[str]:
    modules = pkgutil.iter_modules(import_module(_PACKAGE).__path__)
    return [module.name.replace("_", "-") for module in modules]


def kind_module(kind: str, part: str) -> ModuleType | None:
    """A kind's "job", "tables", "page" or "figures". Each is imported only when it is needed."""
    name = f"{_PACKAGE}.{kind.replace('-', '_')}"
    if not kind.replace("-", "_").isidentifier() or find_spec(name) is None:
        raise unknown("kind of job", kind, kind_names())
    home = import_module(name)
    if not hasattr(home, "__path__"):
        return home
    return import_module(f"{name}.{part}") if find_spec(f"{name}.{part}") else None


def kind_class(kind: str, part: str, base: type[T]) -> type[T]:
    """The subclass of `base` that a part of a kind defines."""
    module = kind_module(kind, part)
    assert module is not None, f"The kind {kind} has no {part}."
    own = (v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__)
    return next(value for value in own if isinstance(value, type) and issubclass(value, base))
