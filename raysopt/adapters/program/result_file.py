"""Reads a program's outputs from a file that it wrote."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from raysopt.adapters.program.files import name_in_scratch
from raysopt.adapters.program.named_values import named_values
from raysopt.adapters.program.outputs import JSON, Fault, number
from raysopt.adapters.program.result_tables import SUMMARY, ResultTable, cell_value, is_value
from raysopt.adapters.program.shapes import Wanted
from raysopt.errors import RaysoptError, unknown
from raysopt.inputs import formats
from raysopt.inputs.files import read_bytes, read_text
from raysopt.inputs.headers import Header, find_header, plain
from raysopt.model.settings import respelt

MAX_BYTES = 100_000_000
_MAX_CELLS = 10_000_000

_KEYS = ("file", "row", "index", "read")
_IS_JSON = re.compile(r"\s*(\{|\[\s*[-\d{\]])")
#: A file's rows as they are cheapest to pass over, and what gives a row's values by name.
Rows = tuple[Iterable[Any], Callable[[Any], Any]]


@dataclass(frozen=True)
class ResultFile:
    #: Empty if the result is printed.
    name: str
    #: Counted from 1 at the first row, or from -1 at the last. None is the last, unless in doubt.
    row: int | None = None
    #: The column of times, which makes a series of each other column.
    index: str = ""
    #: The user's own parser, which gets the file's path.
    parser: Callable[[Path], Any] | None = None

    @classmethod
    def of(cls, given: Any) -> "ResultFile":
        keys = respelt(given, _KEYS) if isinstance(given, Mapping) else {"file": given}
        for key in keys.keys() - set(_KEYS):
            raise unknown("key of result", key, _KEYS)
        row = {"first": 1, "last": -1}.get(str(keys.get("row")).lower(), keys.get("row"))
        is_row = row is None or (type(row) is int and row != 0)
        if not isinstance(keys.get("index", ""), str) or keys.get("index") == "":
            raise RaysoptError(f"index should be a column's name, not {keys['index']!r}.")
        if keys.keys() == {"index"}:
            return cls("", index=keys["index"])
        if not (isinstance(keys.get("file"), str | Path) and is_row):
            raise RaysoptError(
                "result should be a file's name, or {file: out.csv, row: last}, where the row is "
                f"first, last or a number from 1: not {given!r}."
            )
        if "read" in keys and not callable(keys["read"]):
            raise RaysoptError("read should be a function, or in a job parse.py:outputs.")
        if len(ways := [key for key in _KEYS[1:] if key in keys]) > 1:
            raise RaysoptError(f"result takes either {ways[0]} or {ways[1]}: remove one.")
        return cls(name_in_scratch(keys["file"]), row, keys.get("index", ""), keys.get("read"))

    def read(self, scratch: Path, wanted: Wanted) -> Any:
        path = scratch / self.name
        try:
            rows, values_of = self._rows(path, wanted)
            if self.index:
                return _spelt(self._columns(map(values_of, rows)), wanted)
            chosen = [_spelt(values_of(row), wanted) for row in self._chosen(rows, wanted.block)]
        except RaysoptError as error:
            cause = str(error).replace(str(path), self.name).rstrip(".")
            raise Fault(f"wrote a result that cannot be read: {cause}") from None
        if len(chosen) == 1:
            return chosen[0]
        if not all(isinstance(row, dict) for row in chosen):
            return chosen
        return {name: [row.get(name) for row in chosen] for name in chosen[0]}

    def _rows(self, path: Path, wanted: Wanted) -> Rows:
        ending = path.suffix.lower()
        if ending in formats.PARQUET:
            from raysopt.inputs.frames import parquet_frame  # which imports pandas

            frame = parquet_frame(path, _MAX_CELLS)
            frame = frame.reset_index(drop=not all(frame.index.names))
            rows = frame.itertuples(index=False, name=None)
            return rows, lambda row: _typed(dict(zip(map(str, frame), row, strict=True)))
        if ending == ".xml":
            data = read_bytes(path, MAX_BYTES, "a result file")
            return _xml_rows(data, self.name, wanted), _typed
        if ending in formats.WORKBOOKS:
            return self._table(_header_in(formats.sheets_of(path, MAX_BYTES), wanted), wanted, "\n")
        text = read_text(path, MAX_BYTES, "text, or give `result` a function to `read` it with")
        if len(text) < 1000 and (value := number(text.strip())) is not None:
            return [value], float
        if _IS_JSON.match(text):
            return formats.json_values(text, self.name, JSON), lambda value: value
        header = _header_in(formats.splittings(text, self.name), wanted)
        is_table = header and len(header.names) > 1 and not any(map(is_value, header.names))
        if not is_table and any(map(partial(_has_any, wanted), named_values(text))):
            return named_values(text), _typed
        return self._table(header, wanted, text)

    def _table(self, header: Header | None, wanted: Wanted, text: str) -> Rows:
        if header is None:
            raise RaysoptError(
                f"{self.name} has no column called {self.index or wanted.names[0]!r}. It begins "
                f"{text[:200]!r}. Name one of its columns as the problem's `objective`, or give "
                "`result` a function to `read` it with"
            )
        table = ResultTable(header, wanted.names, last_is_whole=text.endswith(("\n", "\r")))

        def values_of(row: Any) -> dict[str, Any]:
            is_total = SUMMARY.fullmatch(str(row.cells[0])) and row.line > header.line + 1
            if is_total and self.row is None:
                raise RaysoptError(
                    f"its last row is {row.cells[0]!r}. Say `row: last` if that is the result, or "
                    "`row: -2` for the row above"
                )
            return table.record(row)

        rows = table.rows()
        if self.index:
            rows = (row for row in rows if not SUMMARY.fullmatch(str(row.cells[0])))
        return rows, values_of

    def _columns(self, records: Iterable[Any]) -> Any:
        """A list for each name, with None where a row lacks it."""
        columns: dict[str, list[Any]] = {}
        for i, record in enumerate(records):
            if not isinstance(record, dict):
                raise RaysoptError(f"{self.name} has no column called {self.index!r}")
            if any(isinstance(value, list) for value in record.values()):
                return record  # one JSON object, which has its own lists
            for name in [name for name in record if name not in columns]:
                columns[name] = [None] * i
            for name, column in columns.items():
                column.append(record.get(name))
            if i * len(columns) > _MAX_CELLS:
                raise RaysoptError(f"{self.name} has over {_MAX_CELLS:,} values. Write fewer rows")
        return columns

    def _chosen(self, rows: Iterable[Any], block: int) -> list[Any]:
        """`block` rows, from `row` on or, if that counts from the end, up to it."""
        row = self.row or -1
        needed = abs(row) + block - 1
        kept = list(islice(rows, needed) if row > 0 else deque(rows, needed))
        if len(kept) == abs(row) == 1 and isinstance(kept[0], dict | list):
            return kept  # one JSON value holds the whole block
        if len(kept) < needed:
            raise RaysoptError(f"{self.name} has {len(kept)} rows of values, and needs {needed}")
        return kept[-block:] if row > 0 else kept[:block]


def _header_in(sheets: list[formats.Sheet], wanted: Wanted) -> Header | None:
    header = find_header(sheets, wanted.names, is_value)
    if header is None and not wanted.has_names:
        return find_header(sheets, (), is_value)
    return header


def _has_any(wanted: Wanted, record: dict[str, str]) -> bool:
    """Whether it has a wanted name, or if none is wanted any number."""
    if not wanted.has_names:
        return any(map(is_value, record.values()))
    return bool(set(map(plain, record)) & set(map(plain, wanted.names)))


def _xml_rows(data: bytes, name: str, wanted: Wanted) -> Iterator[dict[str, str]]:
    """The elements with a wanted field. With none, those of the first kind that has a number."""
    ours = None
    for tag, record in formats.xml_records(data, name):
        if not _has_any(wanted, record):
            continue
        ours = ours or tag
        if tag == ours:
            yield record
        elif wanted.has_names:
            raise RaysoptError(
                f"both <{ours}> and <{tag}> in {name} could be the result. Give `result` a "
                "function to `read` the file with"
            )


def _typed(record: dict[str, Any]) -> dict[str, Any]:
    return {name: cell_value(cell, set(), name) for name, cell in record.items()}


def _spelt(record: Any, wanted: Wanted) -> Any:
    """COST is cost, if nothing else is."""
    if not isinstance(record, dict):
        return record
    lacking = {plain(name): name for name in wanted.names if name not in record}
    return {lacking.get(plain(name), name): value for name, value in record.items()}
