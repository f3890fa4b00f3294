"""Reads a job file, and remembers each key's line for error messages."""

import os
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from raysopt.errors import RaysoptError, unknown
from raysopt.inputs.files import read_text, typed_path
from raysopt.spec.job import Study, kinds_with
from raysopt.spec.plain_yaml import Document, KeyPath, canonical

MAX_BYTES = 5_000_000


@dataclass(frozen=True)
class Job:
    """A study, and the file that it came from, if any."""

    study: Study
    file: Path | None = None
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    #: What the paths in it are relative to.
    folder: Path = field(default_factory=Path.cwd)
    #: The job file that its problem was taken from.
    borrows_from: Path | None = None

    def changed(self, **keys: Any) -> "Job":
        """The file's lines are no longer to blame for these keys."""
        gone = {canonical((key,)) for key, value in keys.items() if value is not None}
        lines = {path: line for path, line in self.lines.items() if path[:1] not in gone}
        return replace(self, study=self.study.changed(**keys), lines=lines)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Work in the job's folder, and name the line in errors."""
        with _located(self.file, self.lines), chdir(self.folder):
            yield


def read_job(job: Any) -> Job:
    """From a file, a bundled job's name, a dict or a Study."""
    if isinstance(job, Job | Study):
        return job if isinstance(job, Job) else Job(job)
    if isinstance(job, Mapping):
        with _located(None, {}):
            return Job(Study(**{str(key): value for key, value in job.items()}))
    if not isinstance(job, str | os.PathLike):
        raise RaysoptError(
            f"A job is a file's path, a bundled job's name, a dict or a Study: not {job!r}."
        )
    file = _find(job)
    document = Document(read_text(file, MAX_BYTES, "a job file in plain YAML"), file)
    keys = document.content
    if not isinstance(keys, dict):
        raise RaysoptError(
            f"{file} is not a job: it needs keys such as `problems:` and `solvers:`, each with a "
            "space after its colon. `raysopt init` writes one to begin with."
        )
    keys.pop("$schema", None)  # for an editor
    with _located(file, document.lines):
        keys = {k: v for k, v in keys.items() if k.lower() != "name" or v is not None}
        named = any(key.lower() == "name" for key in keys)
        study = Study(**({} if named else {"name": file.stem}) | keys)
    return Job(study, file, document.lines, file.absolute().parent)


def read_value(text: str, source: str) -> Any:
    """One value, as a job file would give it. `source` is the whole of KEY=VALUE."""
    key = canonical((source.partition("=")[0],))
    is_key = key[0] in Study.model_fields or kinds_with(str(key[0]))
    return Document(text, source, key if is_key else ()).content


def bundled_jobs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(str(files("raysopt.jobs"))).glob("*.yaml"))}


def _find(job: str | os.PathLike[str]) -> Path:
    path = typed_path(job)
    if os.path.exists(path) and not path.is_dir():
        return path
    if str(job) in bundled_jobs():
        return bundled_jobs()[str(job)]
    if os.path.isdir(path):
        example = min(path.glob("*.y*ml"), default=path / "job.yaml")
        raise RaysoptError(f"{path} is a folder. Give the job file, such as {example}.")
    if path.suffix or len(path.parts) > 1:
        raise RaysoptError(f"There is no file {path}. Check the path; `raysopt init` writes a job.")
    raise unknown("file or bundled job", str(job), bundled_jobs())


@contextmanager
def _located(file: Path | None, lines: Mapping[KeyPath, int]) -> Iterator[None]:
    try:
        yield
    except RaysoptError as error:
        path = canonical(error.path)
        known = [lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines]
        place = ""
        if file:
            place = f"{file}, line {known[0]}: " if known else f"{file}: "
        elif len(path) > 1 and isinstance(path[1], int):
            place = f"{path[0]}[{path[1]}]: "
        error.args, error.path = (f"{place}{error}",), ()
        raise
