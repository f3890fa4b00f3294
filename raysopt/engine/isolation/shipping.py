"""Sends a user's objects to workers that have never seen the user's code."""

import io
import marshal
import os
import pickle
import random
import sys
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path, PosixPath, PurePath, WindowsPath
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from raysopt.engine.modules import is_users, is_users_file
from raysopt.engine.pools import share_with_children
from raysopt.errors import RaysoptError
from raysopt.model.jit import is_jitted

#: A dict that shares fewer variables with the environment is not taken for a copy of it.
_LEAST_VARIABLES = 5


@dataclass(frozen=True)
class Parcel:
    """A pickled object, with what a worker needs to find the user's modules and data files."""

    data: bytes
    #: Relative, like `search_path`, if it lies in the job's upload.
    folder: str
    search_path: list[str]
    #: Modules that the worker may have from an earlier job, in another version.
    stale: list[str]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def enter_folder(self) -> None:
        with suppress(OSError):  # another node need not have it
            os.chdir(_on_this_node(self.folder))

    def open(self) -> Any:
        self.enter_folder()
        paths = list(filter(os.path.isdir, map(_on_this_node, self.search_path)))
        sys.path[:] = [*paths, *(entry for entry in sys.path if entry not in paths)]
        for name in self.stale:
            sys.modules.pop(name, None)
        try:
            return unpack(self.data, _upload())
        except Exception as error:
            raise RaysoptError(
                f"A worker could not load your code: {error!r}. Install what it imports on every "
                "node, or list that under `requirements` and use `raysopt submit`."
            ) from error


def pack(thing: Any, what: str, moving: str | None = None) -> Parcel:
    """Pickle an object. The user's modules go by value, so an edit cannot reach a running job.

    Paths inside the folder `moving` follow it to wherever `unpack` is told that it now is.
    """
    modules = {
        name: module
        for name, module in list(sys.modules.items())
        if name not in ("__main__", "__mp_main__") and is_users(module) and module.__name__ == name
    }
    moving = moving or _upload()
    try:
        try:
            data = _dumps(thing, list(modules.values()), moving)
        except Exception:  # a module holds a lock or an open file: workers import it for themselves
            data = _dumps(thing, [], moving)
    except Exception as error:
        raise RaysoptError(
            f"{what} cannot be sent to a worker: {error}. Open files, connections and locks in the "
            "problem's `setup`, which runs on each worker, or use workers=0."
        ) from error
    paths = [os.path.abspath(entry) for entry in sys.path]
    paths = [entry for entry in paths if is_users_file(os.path.join(entry, "any.py"))]
    folder, *paths = (_inside(path, moving) or path for path in [os.getcwd(), *paths])
    return Parcel(data, folder, paths, list(modules))


def unpack(data: bytes, moved_to: str | None) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, mark: Any) -> Any:
            kind, content = mark
            if kind == "environment":
                changed, removed = content
                kept = {name: value for name, value in os.environ.items() if name not in removed}
                return kept | changed
            path = str(moved_to) + content.removeprefix(".")
            return Path(path) if kind == "path" else path

    unpickler = Unpickler(io.BytesIO(data))
    thing = unpickler.load()
    share_with_children(unpickler.memo.copy().values())
    return thing


@cache
def _upload() -> str | None:
    """This node's copy of a Ray job's working directory. Each node has it under its own path."""
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    copies = (path for path in paths if Path(path).parent.name == "working_dir_files")
    return next(map(os.path.realpath, copies), None)


def _on_this_node(path: str) -> str:
    return os.path.normpath(os.path.join(_upload() or "", path))


def _inside(path: str, folder: str | None) -> str | None:
    """The path as ./REST, if it lies in the folder."""
    if not folder:
        return None
    start, rest = path[: len(folder)], path[len(folder) :].replace(os.sep, "/")
    if os.path.normcase(start) == os.path.normcase(folder) and rest[:1] in ("", "/"):
        return f".{rest}"
    return None


def _path(text: str) -> Path:
    return Path(text)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # A copy of a global generator would not be seeded for each call.
        if obj is np.random.mtrand._rand:
            return getattr, (np.random.mtrand, "_rand")
        if obj is random._inst:
            return getattr, (random, "_inst")
        if isinstance(obj, type(os.environ)):  # which may hold secrets: the worker has its own
            return getattr, (os, "environ" if obj is os.environ else "environb")
        if type(obj) in (PosixPath, WindowsPath):  # neither can be made on the other's system
            return _path, (obj.as_posix(),)
        if isinstance(obj, CodeType):  # cloudpickle would drop the file's name from tracebacks
            return marshal.loads, (marshal.dumps(obj),)
        # numba pickles every function by value, which loses a library function's disk cache.
        if is_jitted(obj):
            module, name = sys.modules.get(obj.__module__), obj.py_func.__name__
            by_value = obj.__module__ in cloudpickle.list_registry_pickle_by_value()
            if not (is_users(module) or by_value) and getattr(module, name, None) is obj:
                return getattr, (module, name)
        return super().reducer_override(obj)


class _MovingPickler(_Pickler):
    """Pickles for another machine, by marking what that machine fills in for itself.

    That is each path in a folder, such as a module's `__file__`, and each copy of the environment.
    """

    def __init__(self, file: io.BytesIO, folder: str) -> None:
        super().__init__(file)
        self._folder, self._environment = folder, dict(os.environ)

    def persistent_id(self, obj: Any) -> Any:
        if type(obj) is dict and (differences := _differences(obj, self._environment)):
            return "environment", differences
        is_path = isinstance(obj, PurePath)
        inside = (is_path or type(obj) is str) and _inside(str(obj), self._folder)
        return ("path" if is_path else "text", inside) if inside else None


def _differences(copy: dict[Any, Any], environment: dict[str, str]) -> Any:
    """What a dict changes and what it leaves out, if it holds most of the environment."""
    least = max(len(environment) // 2, _LEAST_VARIABLES)
    if len(copy) < least:
        return None
    same = {k for k, v in environment.items() if type(copy.get(k)) is str and copy[k] == v}
    if len(same) < least:
        return None
    changed = {name: value for name, value in copy.items() if name not in same}
    return changed, sorted(environment.keys() - copy.keys())


def _dumps(thing: Any, by_value: list[ModuleType], moving: str | None) -> bytes:
    added = [m for m in by_value if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        buffer = io.BytesIO()
        (_MovingPickler(buffer, moving) if moving else _Pickler(buffer)).dump(thing)
        return buffer.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
