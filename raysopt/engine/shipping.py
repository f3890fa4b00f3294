"""Sends a user's objects to workers that have never seen the user's code."""

import io
import os
import pickle
import sys
import sysconfig
import uuid
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from numba.extending import is_jitted

from raysopt.errors import RaysoptError


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's own code, as opposed to an installed library."""
    name = getattr(module, "__name__", "")
    if name == "__main__":
        return True
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return name.partition(".")[0] != "raysopt" and isinstance(file, str) and is_users_file(file)


@cache
def is_users_file(file: str) -> bool:
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return path.suffix == ".py" and path.is_absolute() and not installed and not standard


@dataclass(frozen=True)
class Parcel:
    """A pickled object, with what a worker needs to find the user's modules and data files."""

    data: bytes
    folder: str | None
    search_path: list[str]
    #: Modules that the worker may have from an earlier job, in another version.
    stale: list[str]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def enter_folder(self) -> None:
        if self.folder and os.path.isdir(self.folder):
            os.chdir(self.folder)

    def open(self) -> Any:
        self.enter_folder()
        known = [entry for entry in sys.path if entry not in self.search_path]
        sys.path[:] = [*filter(os.path.isdir, self.search_path), *known]
        for name in self.stale:
            sys.modules.pop(name, None)
        try:
            return pickle.loads(self.data)
        except Exception as error:
            raise RaysoptError(
                f"A worker could not load your code: {error!r}. Install what it imports on every "
                "node, or list that under `requirements` and use `raysopt submit`."
            ) from error


def pack(thing: Any, what: str) -> Parcel:
    """The user's modules travel by value, so an edit cannot reach a job that has started."""
    modules = {
        name: module
        for name, module in list(sys.modules.items())
        if name not in ("__main__", "__mp_main__") and is_users(module) and module.__name__ == name
    }
    paths = [os.path.abspath(entry) for entry in sys.path]
    paths = [entry for entry in paths if is_users_file(os.path.join(entry, "any.py"))]
    try:
        if _in_runtime_environment(os.getcwd()):
            # Ray gives each node its own copy of this folder, under a path of that node's.
            return Parcel(
                _dumps(thing, []),
                None,
                [os.path.relpath(p) for p in paths if _in_runtime_environment(p)],
                [],
            )
        try:
            data = _dumps(thing, list(modules.values()))
        except Exception:  # a module holds a lock or an open file: workers import it for themselves
            data = _dumps(thing, [])
    except Exception as error:
        raise RaysoptError(
            f"{what} cannot be sent to a worker: {error}. Open files, connections and locks in the "
            "problem's `setup`, which runs on each worker, or use workers=0."
        ) from error
    return Parcel(data, os.getcwd(), paths, list(modules))


def _in_runtime_environment(path: str) -> bool:
    return "working_dir_files" in Path(path).parts


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # numba pickles every function by value, which loses a library function's disk cache.
        if is_jitted(obj):
            module = sys.modules.get(obj.__module__)
            if not is_users(module) and getattr(module, obj.__name__, None) is obj:
                return getattr, (module, obj.__name__)
        return super().reducer_override(obj)


def _dumps(thing: Any, by_value: list[ModuleType]) -> bytes:
    added = [m for m in by_value if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        buffer = io.BytesIO()
        _Pickler(buffer).dump(thing)
        return buffer.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
