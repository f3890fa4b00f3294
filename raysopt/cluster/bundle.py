"""Collects what is uploaded: a job with the files that it may use, and raysopt itself."""

import os
import pickletools
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from raysopt.cluster.archive import check_size, walk, zipped
from raysopt.cluster.messages import KEYS, REQUEST, JobRequest
from raysopt.engine.isolation.shipping import pack
from raysopt.errors import RaysoptError
from raysopt.inputs.files import data_files, typed_path
from raysopt.runner.plan import Plan
from raysopt.spec import user_code
from raysopt.spec.entry import Entry, ProblemEntry, read_entry

#: The upload's top is on the workers' import path. No import can reach a folder of this name.
_FILES = "job-files"


@dataclass(frozen=True)
class Bundle:
    #: By their names in the archive.
    files: dict[str, Path]
    #: Where the job's folder is in the archive, and the folders from which it imports.
    folder: str
    import_paths: list[str]
    keys: bytes

    @property
    def has_objects(self) -> bool:
        """Whether the keys hold code, which only the same version of Python can read."""
        words = (word for _, word, _ in pickletools.genops(self.keys))
        return any(isinstance(w, str) and w.startswith("cloudpickle.") for w in words)

    def archive(self, request: JobRequest) -> bytes:
        return zipped(self.files, {REQUEST: request.encode(), KEYS: self.keys})


def bundle(plan: Plan) -> Bundle:
    """Collect a job's files and keys. Call this in the job's folder, to which they are relative."""
    home, keys = Path.cwd(), _plain(plan.job.study)
    keys.pop("slurm", None)  # which is for the laptop
    folders, named, import_paths = {home}, set(_declared(plan)), {home}
    entries = [*keys["problems"], *keys.get("solvers", []), *_scenario_entries(keys)]
    code = {file for entry in entries for file in _localise_code(entry)}
    tables = {path for p in plan.instances.values() if p.uncertain for path in p.uncertain.paths}
    for entry in (entry for entry in entries if "uncertain" in entry):
        entry["uncertain"] = _localised(entry["uncertain"], tables, code)
    named |= code | {file for entry in entries for file in _command_files(entry)}
    folders |= {file.parent for file in code}
    named |= set(map(_absolute, data_files(list(tables))))
    for key in ("points", "warm_start", "history", "data"):
        if isinstance(keys.get(key), str | os.PathLike) and "://" not in str(keys[key]):
            keys[key] = _relative(keys[key])
            named |= set(map(_absolute, data_files([keys[key]])))
    for path, start in _imported() if code else ():
        import_paths.add(start)
        named.add(path)
        if path.parent != start:  # a package, whose other modules may be imported later
            folders.add(start / path.relative_to(start).parts[0])

    found = named | walk(folders)
    top = Path(os.path.commonpath([*folders, *import_paths, *(path.parent for path in named)]))

    def name(path: Path) -> str:
        return (_FILES / path.relative_to(top)).as_posix()

    files = {name(path): path for path in sorted(found)}
    check_size(files.values())
    data = pack((_portable(keys), dict(plan.job.lines)), "The job", moving=str(home)).data
    return Bundle(files, name(home), sorted(map(name, import_paths)), data)


def own_archive() -> bytes:
    """Zip raysopt as it is installed here. In a checkout, two of its packages lie elsewhere."""
    files: dict[str, Path] = {}
    for package in ("raysopt", "raysopt.problems", "raysopt.jobs"):
        root = Path(str(import_module(package).__file__)).parent
        place = Path(*package.split("."))
        files |= {(place / p.relative_to(root)).as_posix(): p for p in walk([root])}
    return zipped(dict(sorted(files.items())), {})


def _plain(settings: Any) -> dict[str, Any]:
    """The keys that were given, so that another version of pydantic can read them."""
    keys = {key: value for key, value in settings if key in settings.model_fields_set}
    for key, value in keys.items():
        if key in ("problems", "solvers") and value and isinstance(value[0], Entry):
            keys[key] = [_plain(entry) for entry in value]
    return keys


def _scenario_entries(keys: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The scenarios that are problems of their own, which are rewritten as plain entries."""
    if "scenarios" in keys:
        keys["scenarios"] = scenarios = dict(keys["scenarios"])
        for name, given in scenarios.items():
            if not isinstance(given, Mapping) or {"use", "command"} & set(given):
                scenarios[name] = _plain(read_entry(given, ProblemEntry))
                yield scenarios[name]


def _localise_code(entry: dict[str, Any]) -> Iterator[Path]:
    """The files that an entry names as file.py:name. Its references become relative."""
    for key in ("use", "feasible"):
        if user_code.is_reference(entry.get(key)):
            file, _, thing = entry[key].rpartition(".py:")
            entry[key] = f"{_relative(f'{file}.py')}:{thing}"
            yield _absolute(f"{file}.py")


def _localised(given: Any, tables: set[Path], code: set[Path]) -> Any:
    """Uncertain inputs with relative paths. The files of their functions are added to `code`."""
    if isinstance(given, Mapping):
        return {name: _localised(own, tables, code) for name, own in given.items()}
    if isinstance(given, list | tuple):
        return [_localised(own, tables, code) for own in given]
    if user_code.is_reference(given):
        code.update(_localise_code(entry := {"use": given}))
        return entry["use"]
    is_table = isinstance(given, str | os.PathLike) and typed_path(given).absolute() in tables
    return _relative(given) if is_table else given


def _command_files(entry: dict[str, Any]) -> set[Path]:
    words = [word for word in entry.get("command") or () if not os.path.isabs(word)]
    return {_absolute(word) for word in words if os.path.isfile(word)}


def _declared(plan: Plan) -> Iterator[Path]:
    """The files that the job names, but for those given by absolute paths, which the nodes have."""
    study = plan.job.study
    listed = [*study.files, *(path for entry in study.problems for path in entry.files)]
    on_nodes = set(data_files(list(filter(os.path.isabs, listed))))
    return (_absolute(path) for path in plan.files if path not in on_nodes)


def _imported() -> Iterator[tuple[Path, Path]]:
    """The user's modules that the job has imported, each with the folder it is imported from."""
    for name, module in user_code._modules.items():
        if sys.modules.get(name) is module and os.path.isfile(str(module.__file__)):
            path = _absolute(module.__file__)
            depth = name.count(".") + (path.name == "__init__.py")
            yield path, path.parents[min(depth, len(path.parents) - 1)]


def _portable(value: Any) -> Any:
    """Make absolute paths into the job's folder relative: a setting is part of a fingerprint."""
    if type(value) is dict:
        return {key: _portable(item) for key, item in value.items()}
    if type(value) is list:
        return list(map(_portable, value))
    if isinstance(value, str | Path) and Path(value).is_relative_to(Path.cwd()):
        return f"./{_relative(value)}" if isinstance(value, str) else Path(_relative(value))
    return value


def _relative(path: Any) -> str:
    return Path(os.path.relpath(_absolute(path))).as_posix()


def _absolute(path: Any) -> Path:
    whole = Path(os.path.abspath(typed_path(path)))
    if whole.drive.lower() != Path.cwd().drive.lower():
        raise RaysoptError(
            f"{whole} is on another drive than the job, so it cannot be uploaded with it. Copy it "
            f"to {Path.cwd()}."
        )
    return whole
