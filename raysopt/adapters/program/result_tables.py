"""Finds the rows of a program's table among its titles, messages, footers and other tables."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from raysopt.adapters.program.outputs import number
from raysopt.errors import RaysoptError
from raysopt.inputs.headers import Header, is_comment, names_in, plain, trimmed
from raysopt.inputs.numbers import FLAG_WORDS, marks_shown, read_number, readings_of

SUMMARY = re.compile(r"((grand )?totals?|sum|average|avg|mean|median|min|max|std):?", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    names: list[str]
    cells: list[Any]


class _Aside(NamedTuple):
    """A line that is not plainly a row: a heading, units, a message or a footer."""

    line: int
    cells: list[Any]
    #: Whether an empty line or another aside is just above it.
    is_apart: bool


def is_value(cell: Any) -> bool:
    """Whether it is a number, or the stars with which Fortran fills a field that is too narrow."""
    if not isinstance(cell, str):
        return True
    return number(cell) is not None or bool(readings_of(cell)) or cell.startswith("**")


def cell_value(cell: Any, marks: set[str], name: str) -> Any:
    """A number or a flag, or else the cell's text. `marks` are the table's decimal marks."""
    if not isinstance(cell, str):
        return float(cell) if type(cell) is int else cell
    if cell.startswith("**") and not cell.strip("*"):
        raise RaysoptError(f"{name} is {cell}, a number too wide for its field. Widen that")
    if cell.lower() in FLAG_WORDS:
        return FLAG_WORDS[cell.lower()]
    value = None if marks == {","} else number(cell)
    if value is None:
        value = read_number(cell, marks)
    if value is None:
        value = number(cell)
    return (cell or None) if value is None else value


class ResultTable:
    """The table under a header, and its continuations under any header with the same names."""

    def __init__(self, header: Header, wanted: Sequence[str], last_is_whole: bool) -> None:
        self._header, self._wanted = header, {plain(name) for name in wanted}
        self._spaced = header.sheet.delimiter == " "
        self._last_is_whole = last_is_whole
        head = islice(header.sheet.rows(header.line, strict=False), 100)
        self._head = [cell for _, cells in head for cell in cells]
        self._marks = marks_shown(self._head)

    def record(self, row: Row) -> dict[str, Any]:
        """A row's values by name. One that ends early lacks its last values."""
        line, names, cells = row
        place = f"{self._header.sheet.name}, line {line}"
        is_cut = len(cells) < len(names) and (self._spaced or not self._last_is_whole)
        if is_cut or len(trimmed(cells)) > len(names):
            raise RaysoptError(f"{place} has {len(cells)} values under {len(names)} names")
        marks = self._marks or marks_shown(cells)
        if not marks and self._header.sheet.delimiter == ";" and len(names) > 1:
            marks = {","} if any("," in cell for cell in [*self._head, *cells]) else set()
        named = [(name, cell) for name, cell in zip(names, cells, strict=False) if name]
        record = {name: cell_value(cell, marks, f"{place}: {name}") for name, cell in named}
        if len(record) < len(named):
            raise RaysoptError(f"{self._header.sheet.name} gives two columns one name")
        return record

    def rows(self) -> Iterator[Row]:
        sheet, previous, ours = self._header
        #: The names of the table being passed, and its first row.
        names: list[str] | None = ours
        first: list[Any] = []
        asides: list[_Aside] = []
        has_rows = False
        for line, cells in sheet.rows(previous, strict=True):
            is_apart, previous = line > previous + 1, line
            if _is_aside(cells, first, is_apart):
                asides.append(_Aside(line, cells, is_apart or bool(asides)))
                del asides[:-10]
                continue
            if asides and (heading := self._heading(asides, cells)):
                if has_rows and sorted(heading) != sorted(ours):
                    raise self._unclear(asides[-1], "the header of the result")
                names, ours, first = heading, heading, []
            elif asides and names and first and self._begins_another(asides, names, cells):
                names, first = None, []
            asides.clear()
            first = first or cells
            if names:
                has_rows = True
                yield Row(line, names, cells)
        if asides and names and first and self._is_last_row(asides[0], names, first):
            yield Row(asides[0].line, names, asides[0].cells)

    def _heading(self, asides: list[_Aside], below: list[Any]) -> list[str] | None:
        """The header above a row, if it has a wanted name."""
        for aside in reversed(asides):
            names = names_in(aside.cells, self._header.sheet.delimiter)
            is_ours = names == self._header.names or self._wanted & set(map(plain, names))
            if is_ours and (names == self._header.names or len(names) == len(trimmed(below))):
                return names
        return None

    def _begins_another(self, asides: list[_Aside], names: list[str], below: list[Any]) -> bool:
        """Whether a row has the header of another table above it, and not just a message."""
        width = len(trimmed(below))
        for aside in asides:
            heading = names_in(aside.cells, self._header.sheet.delimiter)
            has_values = any(map(is_value, heading))
            if len(heading) != width or (is_comment(aside.cells) and (has_values or width == 1)):
                continue
            if width != len(names) or (aside.is_apart and not is_comment(aside.cells)):
                return True
            if not SUMMARY.fullmatch(heading[0]):
                raise self._unclear(aside, "the header of another table")
        return False

    def _is_last_row(self, aside: _Aside, names: list[str], first: list[Any]) -> bool:
        """Whether text under the last numbers stands where values should, as after a failure."""
        cells = aside.cells
        if aside.is_apart or is_comment(cells) or len(trimmed(cells)) != len(names):
            return False
        if cells[: len(names)] == names or SUMMARY.fullmatch(str(cells[0])):
            return False
        if any(map(is_value, cells)):
            raise self._unclear(aside, "a footer")
        return not (self._spaced and _is_numeric(first[0]))

    def _unclear(self, aside: _Aside, what: str) -> RaysoptError:
        return RaysoptError(
            f"{self._header.sheet.name}, line {aside.line} could be {what}, or not. Have the "
            "program leave it out, or give `result` a function to `read` the file with"
        )


def _is_numeric(cell: Any) -> bool:
    """Whether it is a number, or begins as one does, like a date."""
    return not isinstance(cell, str) or cell[:1].isdigit() or is_value(cell)


def _is_aside(cells: list[Any], first: list[Any], is_apart: bool) -> bool:
    """Whether a line is unlike the `first` row of its table."""
    start = cells[0]
    if first and len(cells) == len(first) and str(start)[:1].isdigit() and str(start)[-1].isdigit():
        return False  # the quick way
    if is_comment(cells) or not any(map(is_value, cells)):
        return True
    if first and is_apart and len(cells) != len(first):
        return not all(map(is_value, cells))
    return bool(first) and start != "" and _is_numeric(first[0]) and not _is_numeric(start)
