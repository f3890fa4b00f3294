"""Walks from a model or a solver to the user's code and the values that it reaches.

Only what is reached counts, so editing the rest of a script keeps stored results valid. Each
function, variable and attribute gets a digest of its own, by which a change can be named.
"""

import enum
import functools
import hashlib
import importlib.util
import os
import random
import sys
import tempfile
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from raysopt.engine.modules import is_users, is_users_file
from raysopt.identity import objects
from raysopt.identity.sources import digest
from raysopt.identity.syntax import Syntax, syntax_of
from raysopt.redaction import MASK, is_secret, redacted_text

_MOST_DEPTH = 60
_MOST_TEXTS, _LONGEST_TEXT = 2000, 1000
_SCALARS = (int, float, complex, range, enum.Enum, type(None))
_PLAIN = (int, float, str, tuple, dict, np.ndarray, FunctionType)
_GLOBAL_GENERATORS = (random.random.__self__, np.random.random.__self__)  # type: ignore[attr-defined]
_RUNS_PROGRAMS = {"subprocess", "Popen", "popen", "system", "check_output", "check_call", "run"}


class Walk:
    """With `skipped`, it leaves out those names and the insides of other libraries' objects.

    Besides the user's own files, it follows the code of `package`, and never raysopt's. Without
    `code` it looks at data alone.
    """

    def __init__(
        self,
        package: str,
        secrets: Collection[str],
        skipped: Collection[str] | None = None,
        code: bool = True,
    ) -> None:
        self._package, self._secrets, self._skipped, self._code = package, secrets, skipped, code
        self._seen: dict[int, tuple[Any, str]] = {}  # the value is kept, so that its id is too
        self._named: dict[str, list[str]] = defaultdict(list)
        #: The names that the code assigns to or, with "[]" after them, changes in place.
        self.written: set[str] = set()
        #: The texts that may name a file, a program or a variable, and the code's own folders.
        self.texts: dict[str, None] = {}
        self.folders: dict[Path, None] = {}
        self.packages: set[str] = set()
        self.secrets: list[str] = []
        self.runs_programs = self.met_library_object = False

    def digests(self, roots: Mapping[str, Any]) -> dict[str, str]:
        for name, root in roots.items():
            self._note(name, root, 0)
        return {name: digest(found) for name, found in self._named.items()}

    def _note(self, key: str, v: Any, depth: int, owner: str = "", uses: Any = ()) -> None:
        """Give a value a digest under its name. Of a module, only what is in `uses` counts."""
        if self._is_skipped(key, v):
            return
        found: Any
        if isinstance(v, ModuleType):
            found = self._module(v, depth, frozenset(uses))
        elif objects.is_record(v):
            items = {f"{key}[{name!r}]": item for name, item in v.items()}
            found = [name for name, item in items.items() if not self._is_skipped(name, item)]
            for name in found if depth < _MOST_DEPTH else ():
                self._note(name, items[name], depth + 10, owner)
        else:
            found = self._masked(key.rpartition("[")[2], v, depth)
        self._named[owner + key].append(digest(found))

    def _is_skipped(self, key: str, v: Any) -> bool:
        if not self._skipped:
            return False
        if key in self._skipped:
            return True
        if isinstance(v, ModuleType | type) or self._is_users(type(v)):  # its parts have names
            return False
        in_place = f"{key}[]" if objects.is_record(v) else f"{key}["
        return any(name.startswith(in_place) for name in self._skipped)

    def _masked(self, name: Any, v: Any, depth: int) -> Any:
        if isinstance(name, str) and is_secret(name, v):
            self.secrets.append(str(v))
            return MASK
        return self._value(v, depth)

    def _value(self, v: Any, depth: int) -> Any:
        """What a value is, as JSON."""
        if isinstance(v, _SCALARS):
            return repr(v)
        if isinstance(v, str | PurePath):
            return self._text(str(v))
        if depth > _MOST_DEPTH:
            return "..."
        if id(v) not in self._seen:
            self._seen[id(v)] = v, "itself"
            try:
                opened = self._open(v, depth + 1)
            except Exception:  # such as a lock or an open file, which cannot be copied either
                opened = type(v).__qualname__
            self._seen[id(v)] = v, digest(opened)
        return self._seen[id(v)][1]

    def _text(self, text: str) -> str:
        """A full path counts by its last part, so that moving a job changes nothing."""
        if len(text) < _LONGEST_TEXT and len(self.texts) < _MOST_TEXTS and text.isprintable():
            self.texts[text] = None
        if not os.path.isabs(text):
            return repr(redacted_text(text, self._secrets))
        if text.startswith(os.path.join(tempfile.gettempdir(), "tmp")) and os.path.isdir(text):
            return "a temporary folder"
        is_own_folder = os.path.isdir(text) and Path.cwd().is_relative_to(text)
        return "." if is_own_folder else os.path.basename(text)

    def _open(self, v: Any, depth: int) -> Any:
        kind, inner = type(v), functools.partial(self._value, depth=depth)
        if objects.is_environment(v) or any(v is generator for generator in _GLOBAL_GENERATORS):
            return kind.__name__  # the variables count one by one, and the generators are seeded
        if isinstance(v, bytes | bytearray):
            return hashlib.sha256(v).hexdigest()
        if kind in (np.ndarray, np.memmap) or isinstance(v, np.generic):
            if v.dtype.hasobject or not v.ndim:
                return inner(v.tolist())
            return [
                str(v.dtype),
                v.shape,
                hashlib.sha256(np.ascontiguousarray(v).view(np.uint8).data).hexdigest(),
            ]
        if kind in (list, tuple):
            return [inner(item) for item in v]
        if isinstance(v, set | frozenset):  # whose order differs from process to process
            return [inner(item) for item in sorted(v, key=self._order)]
        if kind is dict:
            return [[inner(key), self._masked(key, item, depth)] for key, item in v.items()]
        if isinstance(v, ModuleType):
            return self._module(v, depth, frozenset())
        if isinstance(v, FunctionType):
            return self._function(v, depth)
        if isinstance(v, type):
            return self._class(v, depth)
        if (parts := objects.parts_of_callable(v)) is not None:
            return inner(parts)
        if self._is_users(kind) or kind.__module__.startswith("raysopt."):
            return self._instance(v, depth)
        return self._library_object(v, depth)

    def _order(self, item: Any) -> Any:
        if isinstance(item, (str, *_SCALARS)):
            return [repr(item)]
        return list(Walk(self._package, (), code=False).digests({"": item}).values())

    def _is_users(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        return module is None or is_users(module) or self._follows(kind.__module__, None)

    def _follows(self, module: str, file: str | None) -> bool:
        package = module.partition(".")[0]
        if package != "raysopt" and (
            package in ("__main__", self._package) or (file and is_users_file(file))
        ):
            return True
        self.packages.add(package)
        return False

    def _module(self, module: ModuleType, depth: int, uses: frozenset[str]) -> str:
        members, name = vars(module), module.__name__.rpartition(".")[2]
        if self._follows(module.__name__, members.get("__file__")):
            for key in sorted(uses & members.keys()):
                self._note(key, members[key], depth + 1, f"{name}.", uses - {key})
        return name

    def _function(self, function: FunctionType, depth: int) -> Any:
        if not self._code:
            return "a function"
        name = function.__code__.co_qualname.rpartition("<locals>.")[2]
        space = function.__globals__
        if not self._follows(str(space.get("__name__")), space.get("__file__")):
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            return [name, self._value(cells, depth)]
        syntax = syntax_of(function)
        reached = self._reached(function, syntax)
        self.written |= syntax.writes(set(reached))
        self.runs_programs |= bool(syntax.names & _RUNS_PROGRAMS)
        for text in syntax.literals:
            self._text(text)
        if space.get("__file__"):
            self.folders[Path(space["__file__"]).parent] = None
        for key, value in sorted(reached.items()):
            self._note(key, value, 0 if callable(value) else depth, uses=syntax.names)
        for key, value in vars(function).items():
            self._note(key, value, depth, f"{name}.")
        for key, value in objects.defaults_of(function).items():
            self._note(key, value, depth, f"{name}'s ")
        self._named[f"{name}()"].append(syntax.digest)
        return name

    def _reached(self, function: FunctionType, syntax: Syntax) -> dict[str, Any]:
        """The globals, the enclosing variables and the user's modules that a function names."""
        space, code = function.__globals__, function.__code__
        reached = {name: space[name] for name in syntax.globals if name in space}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                reached[name] = cell.cell_contents
        for imported in syntax.imports:
            with suppress(Exception):  # the simulator will meet this itself
                name = importlib.util.resolve_name(imported, space.get("__package__"))
                spec = importlib.util.find_spec(name.partition(".")[0])
                if spec and self._follows(spec.name, spec.origin):
                    reached[name] = importlib.import_module(name)
        return reached

    def _class(self, kind: type, depth: int) -> str:
        for base in filter(self._is_users, kind.__mro__ if self._code else ()):
            for key, member in sorted(objects.members_of(base).items()):
                self._note(key, member, depth, f"{base.__name__}.")
        return kind.__name__

    def _instance(self, instance: Any, depth: int) -> Any:
        kind, state = type(instance), objects.state_of(instance)
        self.runs_programs |= ".program" in kind.__module__
        keys = [key for key in sorted(state) if not self._is_skipped(key, state[key])]
        found = [self._value(kind, depth), keys]
        for key in keys:
            self._note(key, state[key], depth, f"{kind.__name__}.")
        containers = [base for base in (dict, list, tuple) if isinstance(instance, base)]
        return found + [self._value(base(instance), depth) for base in containers]

    def _library_object(self, v: Any, depth: int) -> Any:
        kind, inner = type(v), functools.partial(self._value, depth=depth)
        package = kind.__module__.partition(".")[0]
        if package == "pandas" and hasattr(v, "to_csv"):
            return inner(objects.contents_of_table(v))
        if package in sys.stdlib_module_names and package != "random":
            return inner(objects.as_pickled(v))
        self.met_library_object = True
        if self._skipped is None:
            return inner(objects.as_pickled(v))
        # Its private parts may be caches, and change with its library's version.
        state = getattr(v, "__dict__", {}).items()
        public = {key: item for key, item in state if key[0] != "_" and isinstance(item, _PLAIN)}
        return [kind.__name__, v.__name__ if isinstance(v, np.ufunc) else inner(public)]
