"""Reads a program's outputs from a CSV or JSON file that it wrote."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raysopt.adapters.program.files import name_in_scratch
from raysopt.adapters.program.outputs import JSON, Fault, Names, number
from raysopt.errors import RaysoptError, unknown
from raysopt.inputs.files import read_text
from raysopt.inputs.formats import json_values, splittings
from raysopt.inputs.headers import find_header, is_comment, plain, trimmed
from raysopt.inputs.numbers import marks_shown, read_number, readings_of
from raysopt.model.settings import respelt

MAX_BYTES = 100_000_000


@dataclass(frozen=True)
class ResultFile:
    name: str
    #: Counted from 1 at the first row, or from -1 at the last.
    row: int

    @classmethod
    def of(cls, given: Any) -> "ResultFile":
        keys = respelt(given, ["file", "row"]) if isinstance(given, Mapping) else {"file": given}
        for key in keys.keys() - {"file", "row"}:
            raise unknown("key of result", key, ["file", "row"])
        row = keys.get("row", "last")
        row = {"first": 1, "last": -1}.get(str(row).lower(), row)
        if not isinstance(keys.get("file"), str | Path) or type(row) is not int or row == 0:
            raise RaysoptError(
                "result should be a file's name, or {file: out.csv, row: last}, where the row is "
                f"first, last or a number from 1: not {given!r}."
            )
        return cls(name_in_scratch(keys["file"]), row)

    def read(self, scratch: Path, objective: Names, block: int) -> Any:
        try:
            text = read_text(scratch / self.name, MAX_BYTES, "a CSV or JSON file")
            if (value := number(text.strip())) is not None:
                return value
            if re.match(r"\s*(\{|\[\s*[-\d{\]])", text):
                rows = list(json_values(text, self.name, JSON))
                return _as_outputs(self._chosen(rows, block if len(rows) > 1 else 1))
            return self._from_table(text, objective, block)
        except RaysoptError as error:
            cause = str(error).replace(str(scratch / self.name), self.name).rstrip(".")
            raise Fault(f"wrote a result that cannot be read: {cause}") from None

    def _from_table(self, text: str, objective: Names, block: int) -> Any:
        header = find_header(splittings(text, self.name), objective, _is_value)
        if header is None:
            raise RaysoptError(
                f"{self.name} has no column called {objective[-1]!r}. It begins "
                f"{text[:200]!r}. Name one of its columns as the problem's `objective`"
            )
        sheet, above, names = header
        if not set(objective) & set(names):  # then COST is cost
            spellings = {plain(name): name for name in objective}
            names = [spellings.get(plain(name), name) for name in names]
        if len(set(filter(None, names))) < len(list(filter(None, names))):
            raise RaysoptError(f"{self.name}, line {above} gives two columns one name")
        below = sheet.rows(above, strict=True)
        rows = [row for row in below if row[1] != header.names and not is_comment(row[1])]
        if rows and not any(map(_is_value, rows[0][1])):
            del rows[0]  # units, or a rule under the header
        chosen = self._chosen(rows, block)
        marks = marks_shown(cell for _, cells in rows[:100] + chosen for cell in cells)
        if not marks and sheet.delimiter == ";" and len(names) > 1:
            marks = {","}
        records = []
        for line, cells in chosen:
            if len(cells) < len(names) or len(trimmed(cells)) > len(names):
                raise RaysoptError(
                    f"{self.name}, line {line} has {len(cells)} values under {len(names)} names"
                )
            pairs = zip(names, cells, strict=False)
            records.append({name: _value(cell, marks) for name, cell in pairs if name})
        return _as_outputs(records)

    def _chosen(self, rows: list[Any], block: int) -> list[Any]:
        """`block` rows, from `row` on or, if that counts from the end, up to it."""
        start = self.row - 1 if self.row > 0 else len(rows) + self.row + 1 - block
        if start < 0 or start + block > len(rows):
            needed = abs(self.row) + block - 1
            raise RaysoptError(f"{self.name} has {len(rows)} rows of values, and needs {needed}")
        return rows[start : start + block]


def _is_value(cell: str) -> bool:
    """Fortran fills a field with stars if its number does not fit."""
    return number(cell) is not None or bool(readings_of(cell)) or cell.startswith("**")


def _as_outputs(rows: list[Any]) -> Any:
    if len(rows) == 1:
        return rows[0]
    return {name: [row.get(name) for row in rows] for name in rows[0]}


def _value(cell: str, marks: set[str]) -> Any:
    """A number, or else the cell's text, which is no output."""
    value = number(cell)
    if value is None:
        value = read_number(cell, marks)
    return (cell or None) if value is None else value
