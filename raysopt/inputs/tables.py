"""The one reader of tables: a DataFrame, delimited text, a workbook, JSON, XML or Parquet."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from raysopt.errors import RaysoptError
from raysopt.inputs import formats
from raysopt.inputs.files import no_file, typed_path
from raysopt.inputs.frames import MAX_BYTES, read_frame
from raysopt.inputs.headers import Header, IsValue, find_header, head_of, is_comment, plain, trimmed
from raysopt.inputs.numbers import NO_NUMBER, marks_shown, read_number, readings_of

MAX_ROWS = 1_000_000

_SUMMARY = re.compile(r"((grand )?totals?|sum|average):?", re.IGNORECASE)
_SWAPPED_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Table:
    """Columns of cells as they were saved, under their header."""

    name: str
    header: list[str]
    columns: Sequence[Any]
    #: The names that it was searched for.
    wanted: Collection[str]
    #: In a file: the header's line, and then each row's.
    lines: Sequence[int] = ()
    delimiter: str = ""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int = -1) -> str:
        """Name a row, or else the header, for an error message."""
        if self.lines:
            return f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row + 1]}"
        return self.name if row < 0 else f"{self.name}, row {row + 1}"

    def find(self, name: str) -> int | None:
        """The number of a column. An exact name comes first, as `s` and `S` may both be wanted."""
        exact, alike = self._places
        places = exact.get(name) or alike.get(plain(name)) or []
        if len(places) > 1:
            raise RaysoptError(
                f"{self.place()}: {len(places)} columns are called {name}. Keep one."
            )
        return places[0] if places else None

    @cached_property
    def _places(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        exact: dict[str, list[int]] = {}
        alike: dict[str, list[int]] = {}
        wanted = set(self.wanted)
        for j, name in enumerate(self.header):
            exact.setdefault(name, []).append(j)
            if name not in wanted:
                alike.setdefault(plain(name), []).append(j)
        rivals = pd.Index([plain(name) for name in wanted - exact.keys()])
        for twin in rivals[rivals.duplicated()]:
            alike.pop(twin, None)
        return exact, alike

    def lacks(self, names: Sequence[str]) -> RaysoptError:
        return RaysoptError(
            f"{self.place()}: there is no column called {' or '.join(names)[:200]} among "
            f"{repr(self.header)[:300]}. Name it in the header."
        )

    def cells(self, name: str) -> Sequence[Any]:
        if (j := self.find(name)) is None:
            raise self.lacks([name])
        return self.columns[j]

    def numbers(self, name: str, fits: Callable[[float], bool] = lambda x: True) -> np.ndarray:
        """A column as floats, with NaN where it has none. `fits` may tell 1.234 from 1234."""
        cells = self.cells(name)
        marks = marks_shown(cells) or self._marks
        with suppress(TypeError, ValueError, OverflowError):  # the quick way
            if marks == {","}:
                return np.array([float(str.translate(cell, _SWAPPED_MARKS)) for cell in cells])
            if marks == {"."} or self.delimiter != ";":
                return np.array([float(cell) for cell in cells])

        @cache
        def from_text(text: str) -> float:
            if text.strip().lower() in NO_NUMBER:
                return np.nan
            usual = {"."} if "." in text and self.delimiter != ";" else set()
            number = read_number(text, marks or usual, fits)
            return float(text) if number is None else number

        numbers = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                numbers[i] = from_text(str(cell)) if isinstance(cell, str | None) else cell
            except RaysoptError as error:
                raise RaysoptError(f"{self.place(i)}: for {name}, {error}") from None
            except (TypeError, ValueError, OverflowError):
                raise self.not_a_number(name, i) from None
        return numbers

    @cached_property
    def _marks(self) -> set[str]:
        return set().union(*map(marks_shown, self.columns))

    def not_a_number(self, name: str, row: int) -> RaysoptError:
        cell = self.cells(name)[row]
        if cell is None or cell == "":
            return RaysoptError(f"{self.place(row)}: {name} is empty. Fill it in.")
        return RaysoptError(
            f"{self.place(row)}: {name} should be a plain number, not {str(cell)[:80]!r}."
        )

    def frame(self) -> pd.DataFrame:
        """The named columns: as floats if most of their cells are numbers, or else as they are."""
        columns: dict[str, Any] = {}
        for name in filter(None, self.header):
            cells = self.cells(name)
            given = [cell for cell in cells[:100] if str(cell).lower() not in NO_NUMBER]
            is_numeric = 2 * sum(map(is_number, given)) >= len(given)
            columns[name] = self.numbers(name) if is_numeric else list(cells)
        return pd.DataFrame(columns)


def is_number(cell: Any) -> bool:
    return bool(readings_of(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def read_table(source: Any, names: Sequence[str] = (), options: Iterable[str] = ()) -> Table:
    """Read a table in memory, or a file by its ending.

    The header is the row that has most of `names`, or else the first. If that holds only numbers
    and `options`, the texts that a cell may hold, then there is no header and each name is "".
    """
    if not isinstance(source, str | os.PathLike):
        frame = source if isinstance(source, pd.DataFrame) else source.to_pandas()
        return _from_frame(frame, "The table", names)
    path = typed_path(source)
    if not os.path.exists(path):
        raise no_file(path)
    if (frame := read_frame(path, names)) is not None:
        return _from_frame(frame, str(path), names)

    texts = {option.casefold() for option in options}

    def is_value(cell: Any) -> bool:
        return is_number(cell) or str(cell).casefold() in texts

    sheets = formats.sheets_of(path, MAX_BYTES)
    header = find_header(sheets, names, is_value) or _first_row(sheets, is_value)
    return _below(header, names, is_value) if header else Table(str(path), [], [], names)


def _from_frame(frame: pd.DataFrame, name: str, names: Sequence[str]) -> Table:
    indexed = [level for level in frame.index.names if level and level not in frame.columns]
    frame = frame.reset_index(indexed) if indexed else frame
    levels = [column if isinstance(column, tuple) else [column] for column in frame.columns]
    header = ["_".join(filter(None, map(str, parts))).strip() for parts in levels]
    if list(frame.columns) == list(range(len(header))):
        header = [""] * len(header)
    columns = [column.to_numpy(object, na_value=None).tolist() for _, column in frame.items()]
    return Table(name, header, columns, names)


def _first_row(sheets: list[formats.Sheet], is_value: IsValue) -> Header | None:
    """The top of a table in which no row has a wanted name."""
    tops = []
    for sheet in sheets:
        tops += [(sheet, *row) for row in head_of(sheet) if not is_comment(row[1])][:1]
    if not tops:
        return None
    sheet, line, cells = next((top for top in tops if len(top[2]) > 1), tops[0])
    if not all(is_value(cell) for cell in cells if cell != ""):
        return Header(sheet, line, trimmed([str(cell) for cell in cells]))
    return Header(sheet, line - 1, [""] * len(trimmed(cells)))


def _below(header: Header, names: Sequence[str], is_value: IsValue) -> Table:
    sheet, width = header.sheet, len(header.names)
    lines, rows = [header.line + (not any(header.names))], []
    for line, cells in sheet.rows(header.line, strict=True):
        if is_comment(cells):
            is_label = plain(header.names[0]) == "label" and cells[0][2:].isdigit()  # as "# 1" is
            if not (is_label or is_value(cells[0])):
                continue
        cells += [""] * (width - len(cells))
        if cells[:width] == header.names:  # files joined end to end repeat the header
            continue
        lines.append(line)
        rows.append(cells[:width])
        fault = _fault_in(cells, width, sheet.delimiter)
        if _SUMMARY.fullmatch(str(cells[0])) and not is_value(cells[0]):
            fault = f"{cells[0]!r} looks like a summary. Remove the row, or rename it."
        if len(rows) > MAX_ROWS:
            fault = f"a table may have {MAX_ROWS:,} rows. Leave some out."
        if fault:
            raise RaysoptError(f"{sheet.name}, line {line}: {fault}")
    columns = list(zip(*rows, strict=True)) or [()] * width
    return Table(sheet.name, header.names, columns, names, lines, sheet.delimiter)


def _fault_in(cells: list[Any], width: int, delimiter: str) -> str:
    remedy = " Write numbers with a decimal point and no other commas." if delimiter == "," else ""
    if delimiter and any(cells[width:]):
        return f"it has {len(cells)} values, where there should be {width}.{remedy}"
    line = ",".join(cells) if remedy else ""
    split = ",000" in line and re.search(r"(?<![^,])[1-9]\d{0,2},000(\.\d*)?(?![^,])", line)
    if split and not any(split[0] in cell for cell in cells):
        return f"{split[0]} would be read as two values.{remedy}"
    return ""
