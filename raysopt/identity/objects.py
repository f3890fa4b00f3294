"""Opens Python's objects for the walk: what each kind consists of."""

import copyreg
import dataclasses
import functools
import inspect
import os
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

from pydantic import BaseModel

from raysopt.model.spaces.space import Finite, Space

_MOST_NAMED_ITEMS = 100


def is_record(v: Any) -> bool:
    """Whether it is a small dict of named values."""
    if type(v) is not dict or len(v) > _MOST_NAMED_ITEMS or is_environment(v):
        return False
    return all(isinstance(key, str) for key in v)


def is_environment(v: Any) -> bool:
    """Whether it is `os.environ` or a copy of it."""
    return v is os.environ or (type(v) is dict and v.get("PATH", 0) == os.environ.get("PATH"))


def members_of(kind: type) -> dict[str, Any]:
    """What a class's author wrote in it. What Python generates differs between its versions."""
    members = {}
    for key, member in vars(kind).items():
        is_special = key[0] == key[-1] == "_" or key.startswith("_abc") or key == "revision"
        is_method = isinstance(member, FunctionType) and not key.startswith("__annotate")
        is_own = is_method and member.__code__.co_qualname.startswith(f"{kind.__qualname__}.")
        if is_own or key == "__call__" or not is_special:
            members[key] = member
    if dataclasses.is_dataclass(kind):
        factories = [field.default_factory for field in dataclasses.fields(kind)]
        members["its fields"] = [list(kind.__dataclass_fields__), list(filter(callable, factories))]
    return members


def defaults_of(function: FunctionType) -> dict[str, Any]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    defaults = zip(reversed(names), reversed(function.__defaults__ or ()), strict=False)
    return dict(defaults) | (function.__kwdefaults__ or {})


def parts_of_callable(v: Any) -> list[Any] | None:
    """What a method, a property or a wrapped function is made of."""
    if isinstance(v, functools.partial):
        return [v.func, v.args, dict(sorted(v.keywords.items()))]
    if isinstance(v, MethodType):
        return [v.__func__, v.__self__]
    if isinstance(v, BuiltinFunctionType):
        return [v.__qualname__, v.__self__]
    if isinstance(v, property):
        return [v.fget, v.fset]
    if isinstance(v, functools.cached_property):
        return [v.func]
    for name in ("py_func", "__wrapped__"):  # numba's; functools.cache's and staticmethod's
        if inspect.getattr_static(v, name, None) is not None:
            return [getattr(v, name)]
    return None


def state_of(instance: Any) -> dict[str, Any]:
    """An object's attributes. Ours give only what a user set, so that a release can add more."""
    kind = type(instance)
    if kind.__module__.startswith("raysopt."):
        if hasattr(instance, "identity"):
            return instance.identity()
        if isinstance(instance, Space):
            points = instance.points if isinstance(instance, Finite) else None
            return {"space": [instance.describe(), points]}
        if isinstance(instance, BaseModel):
            fields = type(instance).model_fields
            return {k: v for k, v in instance if not _is_default(v, fields[k].default)}
        if dataclasses.is_dataclass(instance):
            return fields_given(instance)
    slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
    state = {name: getattr(instance, name) for name in slots if hasattr(instance, name)}
    return {
        name: value
        for name, value in (state | getattr(instance, "__dict__", {})).items()
        if name[:2] != "__" and not isinstance(getattr(kind, name, 0), functools.cached_property)
    }


def fields_given(instance: Any) -> dict[str, Any]:
    """A dataclass's arguments that are not at their defaults. A `version` stands for its code."""
    given = {}
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name)
        is_vouched = callable(value) and getattr(instance, "version", None) is not None
        if field.init and not is_vouched and not _is_default(value, field.default):
            given[field.name] = value
    return given


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return not value
    return value is default or (isinstance(value, str | int | float) and value == default)


def contents_of_table(table: Any) -> list[Any]:
    """A DataFrame or a Series, whatever pandas keeps it in."""
    from pandas.util import hash_pandas_object

    names = [str(name) for name in getattr(table, "columns", ())]
    try:
        return [names, hash_pandas_object(table).to_numpy()]
    except TypeError:  # a cell holds a list
        return [names, table.to_csv().encode(errors="replace")]


def as_pickled(v: Any) -> Any:
    """A library's object as pickle sees it."""
    reducer = copyreg.dispatch_table.get(type(v))
    reduced = reducer(v) if reducer else v.__reduce_ex__(4)
    if isinstance(reduced, str):  # its name
        return reduced
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
