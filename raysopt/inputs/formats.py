"""Splits files into rows or records: delimited text, workbooks, JSON and XML."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from raysopt.errors import RaysoptError
from raysopt.inputs.files import INVISIBLE, read_bytes, read_text

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
PARQUET = (".parquet", ".pq")
# The semicolon is first so that, in a file of one column, a decimal comma stays in its cell.
_DELIMITERS = ";\t,| "
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")
_STATED_DELIMITER = re.compile(r'"?sep=([^"\n])"?[,;\t ]*[\r\n]', re.IGNORECASE)
#: Parentheses around several values, as in (1.5 2.5 0).
_GROUP = re.compile(r"(?<![^\s(])\(([^()\s]* [^()]*)\)")
_NOT_SPACE = re.compile(r"\S")

#: The number of a line, and its cells.
Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a text as one delimiter splits it."""

    name: str
    #: `rows(n)` gives those below line n that are not empty. Bad quotes are an error if `strict`.
    rows: Callable[..., Iterator[Row]]
    delimiter: str = ""


def sheets_of(path: Path, max_bytes: int) -> list[Sheet]:
    """The visible sheets of a workbook, or else each way to split a text."""
    if path.suffix.lower() not in WORKBOOKS:
        return splittings(read_text(path, max_bytes, "a CSV file"), str(path))
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path, max_bytes, "a table")))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        grids = [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names]
    except CalamineError as error:
        raise RaysoptError(f"{path} is not a workbook ({error}). Save it again.") from None
    return [
        Sheet(f"{path}, sheet {name}", partial(_grid_rows, grid))
        for name, grid in zip(names, grids, strict=True)
    ]


def _grid_rows(grid: list[list[Any]], above: int, strict: bool) -> Iterator[Row]:
    for line, cells in enumerate(grid[above:], above + 1):
        row = [_as_typed(cell) for cell in cells]
        if any(cell != "" for cell in row):
            yield line, row


def _as_typed(cell: Any) -> Any:
    """A workbook stores the 7 that was typed as 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.translate(INVISIBLE).strip() if isinstance(cell, str) else cell


def splittings(text: str, name: str) -> list[Sheet]:
    """The text under each delimiter, or under the one that a first line `sep=` states."""
    delimiters = [d for d in _DELIMITERS if d == ";" or d in text or (d == " " and "\t" in text)]
    if stated := _STATED_DELIMITER.match(text):
        delimiters, text = [stated[1]], text[stated.end() - 1 :]
    return [Sheet(name, partial(_text_rows, text, name, d), d) for d in delimiters]


def _text_rows(text: str, name: str, delimiter: str, above: int, strict: bool) -> Iterator[Row]:
    lines: Iterator[str] = (match[0] for i, match in enumerate(_LINE.finditer(text)) if i >= above)
    if delimiter == " ":
        lines = map(_spaced, lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    done = above
    try:
        for cells in reader:
            done = above + reader.line_num
            if any(row := [cell.strip() for cell in cells]):
                yield done, row
    except csv.Error as error:
        if strict:
            raise RaysoptError(
                f"{name}, line {done + 1}: this is not CSV ({error}). Check its quotes."
            ) from None


def _spaced(line: str) -> str:
    """Between values that spaces keep apart, tabs and parentheses are spaces too."""
    line = line.replace("\t", " ")
    if "(" in line:
        line = _GROUP.sub(r"\1", _GROUP.sub(r"\1", line))  # vectors, and then lists of them
    return line.strip()


def json_values(text: str, name: str, decoder: json.JSONDecoder) -> Iterator[Any]:
    """The values of a text: one, one on each line, or the objects of a list."""
    end = 0
    try:
        while start := _NOT_SPACE.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            is_rows = isinstance(value, list) and all(isinstance(row, dict) for row in value)
            yield from value if is_rows else [value]
    except (ValueError, RecursionError) as error:
        raise RaysoptError(f"{name} is not JSON ({error}).") from None


def xml_records(
    data: bytes,
    name: str,
) -> Iterator[tuple[str, dict[str, str]]]:
    """Each element's tag, and its fields: its attributes and its children's texts."""
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(data)):
            fields = {child.tag: text for child in element if (text := child.text or "").strip()}
            fields |= element.attrib
            record = {key.rpartition("}")[2]: text.strip() for key, text in fields.items()}
            if record:
                yield element.tag, record
            if len(element):
                element.clear()
            element.attrib.clear()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise RaysoptError(f"{name} is not XML ({error}).") from None
