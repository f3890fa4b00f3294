"""Reads a job file, and remembers each key's line for error messages."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field, replace
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from raysopt.errors import RaysoptError, unknown
from raysopt.study.job import Study

MAX_BYTES = 5_000_000
MAX_DEPTH = 30
MAX_VALUES = 500_000

KeyPath = tuple[str | int, ...]
_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_WORDS |= {".inf": float("inf"), "+.inf": float("inf"), "-.inf": float("-inf")}  # type: ignore[dict-item]


@dataclass(frozen=True)
class Job:
    """A study, and the file that it came from, if any."""

    study: Study
    file: Path | None = None
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    #: What the paths in it are relative to.
    folder: Path = field(default_factory=Path.cwd)

    def changed(self, **keys: Any) -> "Job":
        return replace(self, study=self.study.changed(**keys))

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
    try:
        if file.stat().st_size > MAX_BYTES:
            raise RaysoptError(f"{file} is over {MAX_BYTES // 10**6} MB: put points in a CSV file.")
        text = decode_text(file.read_bytes()).replace("\xa0", " ").rstrip("\x1a")
    except OSError as error:
        raise RaysoptError(f"Cannot read {file}: {error.strerror}.") from None
    document = _Document(text, file)
    keys = document.content
    if not isinstance(keys, dict):
        raise RaysoptError(
            f"{file} is not a job: it needs keys such as `problems:` and `solvers:`."
        )
    with _located(file, document.lines):
        named = any(key.lower() == "name" for key in keys)
        study = Study(**({} if named else {"name": file.stem}) | keys)
    return Job(study, file, document.lines, file.absolute().parent)


def read_value(text: str, source: str) -> Any:
    """One value, as a job file would give it."""
    return _Document(text, source).content


def bundled_jobs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(str(files("raysopt.jobs"))).glob("*.yaml"))}


def _find(job: str | os.PathLike[str]) -> Path:
    path = Path(job).expanduser()
    if path.is_file():
        return path
    if str(job) in bundled_jobs():
        return bundled_jobs()[str(job)]
    if path.is_dir():
        raise RaysoptError(f"{path} is a folder. Give the job file, such as {path / 'job.yaml'}.")
    if path.suffix or len(path.parts) > 1:
        raise RaysoptError(f"There is no file {path}. Check the path; `raysopt init` writes a job.")
    raise unknown("file or bundled job", str(job), bundled_jobs())


@contextmanager
def _located(file: Path | None, lines: Mapping[KeyPath, int]) -> Iterator[None]:
    try:
        yield
    except RaysoptError as error:
        path = tuple(key.lower() if isinstance(key, str) else key for key in error.path)
        known = [lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines]
        place = ""
        if file:
            place = f"{file}, line {known[0]}: " if known else f"{file}: "
        elif len(path) > 1 and isinstance(path[1], int):
            place = f"{path[0]}[{path[1]}]: "
        error.args, error.path = (f"{place}{error}",), ()
        raise


def decode_text(data: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8 or UTF-16 with any BOM, or Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


class _Document:
    """YAML without its surprises: `no` is text, `1e6` a number, and a repeated key an error."""

    def __init__(self, text: str, source: object) -> None:
        self._source, self._values = source, 0
        self.lines: dict[KeyPath, int] = {}
        try:
            self._check_depth(text)
            root = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark
            tabs = "'\\t'" in str(error.problem)
            remedy = (
                "Use spaces, not tabs." if tabs else "Check the indentation, brackets and quotes."
            )
            raise self._error(mark, f"{error.problem}. {remedy}") from None
        except yaml.YAMLError:
            raise RaysoptError(f"{source} is not plain text. A job file is YAML.") from None
        self.content = root and self._value(root, ())

    def _check_depth(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
                event, yaml.CollectionEndEvent
            )
            if depth > MAX_DEPTH:
                raise self._error(event.start_mark, f"this is nested more than {MAX_DEPTH} deep.")

    def _value(self, node: yaml.Node, path: KeyPath) -> Any:
        self._values += 1
        if len(path) > MAX_DEPTH or self._values > MAX_VALUES:
            raise self._error(
                node.start_mark, f"a job may nest {MAX_DEPTH} deep and hold {MAX_VALUES:,} values."
            )
        self.lines.setdefault(path, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            if node.flow_style:
                self._check_commas(node.value)
            return [self._value(item, (*path, i)) for i, item in enumerate(node.value)]
        text = node.value
        if getattr(node, "style", None) or "command" in path:  # arguments go exactly as typed
            return text
        if _NUMBER.fullmatch(text) and len(text) < 100 and not re.match(r"0\d", text):
            digits = text.replace("_", "")
            return int(digits) if digits.lstrip("+-").isdigit() else float(digits)
        return _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        if node.flow_style:
            self._check_commas([part for pair in node.value for part in pair])
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(
                    key.start_mark, "a key should be a name. Quote text that has braces."
                )
            if "command" in path:
                raise self._error(key.start_mark, f'put quotes around "{{{key.value}}}".')
            if key.value in own:
                raise self._error(key.start_mark, f"{key.value} is given twice: keep one.")
            self.lines[*path, key.value.lower()] = key.start_mark.line + 1
            result = self._value(value, (*path, key.value.lower()))
            if key.value != "<<":
                own[key.value] = result
                continue
            for other in result if isinstance(result, list) else [result]:
                if not isinstance(other, dict):
                    raise self._error(key.start_mark, "<< merges a mapping, such as *name.")
                merged = other | merged
        return merged | own

    def _check_commas(self, nodes: list[yaml.Node]) -> None:
        """In brackets, 10,000 would be read as the two numbers 10 and 000."""
        for left, right in pairwise(nodes):
            joined = (
                f"{left.value},{right.value}"
                if right.start_mark.index == left.end_mark.index + 1
                else ""
            )
            if re.fullmatch(r"-?\d{1,3},0\d\d", joined):
                raise self._error(
                    right.start_mark, f"in brackets, {joined} is two numbers. Leave the comma out."
                )

    def _error(self, mark: Any, message: str) -> RaysoptError:
        return RaysoptError(f"{self._source}, line {mark.line + 1}: {message}")
