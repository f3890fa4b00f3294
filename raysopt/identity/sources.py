"""Digests of what a model reads besides its code: files, programs, variables and packages."""

import hashlib
import importlib.util
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from raysopt.redaction import is_secret, redacted_text
from raysopt.store.layout import DESCRIPTION

#: Of a larger file, only the size and the first and last bytes count.
_MOST_READ_BYTES = 2**28
#: So much is read of a file that only may matter, and searched for environment variables.
_GLANCE_BYTES = 2**20
#: Of a folder or a package, only so many files count.
_MOST_FILES = 300
#: These count by their versions, and belong to the platform rather than to a model.
_OUR_LIBRARIES = {"numba", "numpy", "pandas", "pyarrow", "pydantic", "ray", "scipy"}
#: A program that came with the system or with Python is like a package.
_INSTALLED = {Path("/bin"), Path("/usr/bin"), Path(sys.executable).parent}
_OF_THE_MACHINE = re.compile(
    r"_|HOME|USER|LOGNAME|HOSTNAME|(OLD)?PWD|SHELL|TERM|TE?MP(DIR)?|\w*PATH|\w+_VISIBLE_DEVICES"
    r"|(SLURM|RAY|RAYSOPT|PYTEST|SSH|XDG)_\w+"
)
_READS_VARIABLE = re.compile(rb"(?:(?:environ|getenv|ENV)\W{1,3}(?:get\W{1,3})?|\$\{?)(\w+)")
#: The end of a file's name whose start is computed, as in f"{city}.csv" or "%s_prices.csv".
_NAME_ENDING = re.compile(r"(?:.*[}*]|.*%\w|(?=[._-]))([\w-]*\.[A-Za-z]\w{0,7})")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Sources:
    """What some texts of a model name. A file goes by its name, so that a job can be moved."""

    def __init__(self, texts: Collection[str], folders: Iterable[Path]) -> None:
        #: Where each file is, by the name of its digest. The certain ones are named in full.
        self.files: dict[str, list[Path]] = {}
        self.certain: dict[str, str] = {}
        self.hints: dict[str, str] = {}
        self.secrets: set[str] = set()
        self._texts = texts
        self._variables = {text for text in texts if text in os.environ}
        prefixes = tuple(text for text in texts if len(text) > 2 and text.endswith("_"))
        self._variables |= {name for name in os.environ if name.startswith(prefixes)}

        own = list(dict.fromkeys(folders))
        paths = [os.path.expanduser(text) for text in texts if text.strip("./\\")]
        places = dict.fromkeys(folder / path for folder in own for path in paths)
        named = [place for place in places if place not in own and _is_data_folder(place)]
        places |= dict.fromkeys(folder / path for folder in named for path in paths)
        files = list(filter(os.path.isfile, places))
        self._add_files(self.certain, "the file", (p for p in files if p.parent not in _INSTALLED))
        self._add_files(self.hints, "the program", (p for p in files if p.parent in _INSTALLED))
        for folder in named:
            inside = _files_in(folder, deep=True)
            found = [[path.name, self._read(path, _GLANCE_BYTES)] for path in inside]
            self.hints[f"the folder {folder.name}"] = digest(found)
            self.files[f"the folder {folder.name}"] = [folder, *inside]
        if endings := tuple(m[1] for text in texts if (m := _NAME_ENDING.fullmatch(text))):
            near = (path for folder in own for path in _files_in(folder) if path not in files)
            self._add_files(self.hints, "the file", (p for p in near if p.name.endswith(endings)))

    def add_programs(self) -> None:
        """Those on the PATH."""
        for word in dict.fromkeys(text.split()[0] for text in self._texts if text.strip()):
            if not os.path.dirname(word) and (path := shutil.which(word)):
                digests = self.hints if Path(path).parent in _INSTALLED else self.certain
                self._add_files(digests, "the program", [Path(path)])

    def add_packages(self, names: Iterable[str]) -> None:
        for name in sorted(set(names) - sys.stdlib_module_names - {"raysopt", "__main__"}):
            version = str(getattr(sys.modules.get(name), "__version__", ""))
            if name in _OUR_LIBRARIES:
                self.hints[f"the version of {name}"] = version
            elif paths := _files_of_package(name):
                contents = [self._read(path, _GLANCE_BYTES) for path in paths]
                self.hints[f"the package {name}"] = digest([version, contents])

    def add_variables(self) -> None:
        """The environment variables that the texts name, or the files and packages read."""
        for name in sorted(self._variables & os.environ.keys()):
            value = os.environ[name]
            if _OF_THE_MACHINE.fullmatch(name):
                continue
            if is_secret(name, value):
                self.secrets.add(value)
            else:
                found = self._read(Path(value)) if os.path.isfile(value) else redacted_text(value)
                self.hints[f"the environment variable {name}"] = digest(found)

    def _add_files(self, digests: dict[str, str], kind: str, paths: Iterable[Path]) -> None:
        most = _MOST_READ_BYTES if digests is self.certain else _GLANCE_BYTES
        by_name: dict[str, list[Path]] = {}
        for path in paths:
            by_name.setdefault(f"{kind} {path.name}", []).append(path)
        for name, found in by_name.items():
            digests[name] = digest(list(dict.fromkeys(self._read(path, most) for path in found)))
        self.files |= by_name

    def _read(self, path: Path, most: int = _MOST_READ_BYTES) -> str:
        content, variables = _content(path, stamp_of(path), most)
        self._variables |= variables
        return content


def stamp_of(path: Path) -> tuple[int, int, int] | None:
    """A file's size and times of change, if it is there."""
    with suppress(OSError):
        found = path.stat()
        return found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


@lru_cache(maxsize=4096)
def _content(path: Path, stamp: tuple[int, ...] | None, most: int) -> tuple[str, set[str]]:
    """A file's digest, and the environment variables that it seems to read if it is a script."""
    size = stamp[0] if stamp else 0
    with suppress(OSError), path.open("rb") as file:
        start = file.read(min(size, _GLANCE_BYTES))
        names = [] if b"\0" in start else _READS_VARIABLE.findall(start)
        file.seek(len(start) if size <= most else max(size - most, len(start)))
        rest = hashlib.file_digest(file, "sha256").hexdigest() if size > len(start) else ""
        found = digest([size, hashlib.sha256(start).hexdigest(), rest])
        return found, {name.decode() for name in names}
    return "", set()


def _is_data_folder(path: Path) -> bool:
    """Not one of results, nor one that all kinds of things share."""
    if not os.path.isdir(path) or os.path.isfile(path / DESCRIPTION):
        return False
    shared = (Path.cwd(), Path(os.path.expanduser("~")), Path(tempfile.gettempdir()))
    return not any(place.is_relative_to(path) for place in shared)


def _files_in(folder: Path, deep: bool = False) -> list[Path]:
    def walk() -> Iterator[Path]:
        for place, inner, names in islice(os.walk(folder), _MOST_FILES if deep else 1):
            shown = sorted(name for name in inner if not name.startswith((".", "__pycache__")))
            inner[:] = [name for name in shown if _is_data_folder(Path(place, name))]
            yield from filter(os.path.isfile, (Path(place, name) for name in sorted(names)))

    return list(islice(walk(), _MOST_FILES))


def _files_of_package(name: str) -> list[Path]:
    with suppress(ImportError, ValueError):  # the simulator will meet this itself
        if spec := importlib.util.find_spec(name):
            folders = spec.submodule_search_locations or ()
            inner = [path for folder in folders for path in _files_in(Path(folder), deep=True)]
            return inner or [Path(spec.origin or "")]
    return []
