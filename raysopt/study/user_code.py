"""Loads `file.py:name`, with the file's folder on the path so that its sibling modules import."""

import importlib
import linecache
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from raysopt.engine.calling import users_traceback
from raysopt.engine.shipping import is_users
from raysopt.errors import RaysoptError, unknown

#: What earlier jobs brought in. It is dropped, or an edit would go unseen in a notebook.
_modules: dict[str, ModuleType] = {}
_folders: list[str] = []


def is_reference(use: Any) -> bool:
    return isinstance(use, str) and (use.endswith(".py") or ".py:" in use)


class UserCode:
    """The files of one job, each run once."""

    def __init__(self) -> None:
        self._loaded: dict[Path, ModuleType] = {}

    def get(self, reference: str) -> Any:
        file, _, name = reference.rpartition(".py:")
        if not name or not file:
            raise RaysoptError(
                f"Say what to use from that file, as in {reference.rstrip(':')}:problem."
            )
        path = Path(f"{file}.py").expanduser().resolve()
        if not path.is_file():
            raise RaysoptError(f"There is no file {file}.py in {Path.cwd()}. Check the path.")
        if path not in self._loaded:
            if not self._loaded:
                _forget_earlier_jobs()
            self._loaded[path] = _load(path)
        module = self._loaded[path]
        if not hasattr(module, name):
            own = [
                k for k, v in vars(module).items() if k[0] != "_" and not isinstance(v, ModuleType)
            ]
            raise unknown(f"name in {file}.py:", name, own)
        return getattr(module, name)


def _forget_earlier_jobs() -> None:
    for name, module in _modules.items():
        if sys.modules.get(name) is module:
            del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if entry not in _folders]
    _modules.clear()
    _folders.clear()
    importlib.invalidate_caches()
    linecache.checkcache()


def _load(path: Path) -> ModuleType:
    folder, name = str(path.parent), path.stem
    if name in _modules and getattr(_modules[name], "__file__", None) == str(path):
        return _modules[name]  # a sibling has imported it
    if folder not in sys.path:
        _folders.append(folder)
        sys.path.append(folder)  # for imports inside functions
    if name in sys.modules or name in sys.stdlib_module_names:
        name = f"{name}_of_job_{len(_modules)}"
    module = ModuleType(name)
    module.__file__ = str(path)
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[name] = module
    sys.path.insert(0, folder)
    sys.dont_write_bytecode = True  # it would hide an edit made within the same second
    try:
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except RaysoptError as error:
        raise RaysoptError(f"{path.name}: {error}") from None
    except (Exception, SystemExit) as error:
        raise RaysoptError(f"{path.name} cannot be loaded:\n\n{users_traceback(error)}") from None
    finally:
        sys.path.remove(folder)
        sys.dont_write_bytecode = wrote_bytecode
        new = set(sys.modules) - before
        _modules.update({key: sys.modules[key] for key in new if is_users(sys.modules[key])})
    return module
