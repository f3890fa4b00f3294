"""Points from a table: a DataFrame, a Parquet file or a CSV file."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from raysopt.errors import RaysoptError
from raysopt.inputs.delimited import (
    COMMENT,
    DELIMITERS,
    MAX_TITLE_LINES,
    lines_and_delimiters,
    read_rows,
)
from raysopt.inputs.files import no_file, read_text, typed_path
from raysopt.model.spaces.space import Space
from raysopt.spec.cells import BadCell, coordinates, looks_like_value
from raysopt.store.schema import TABLES

MAX_POINTS = 1_000_000
MAX_NUMBERS = 50_000_000
MAX_BYTES = 500_000_000

#: What a table of evaluations may call its objective, and how it may say that there is none.
_RESULT_NAMES = ("objective", "value", "mean", "result", "y")
_NO_RESULT = {"", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "inf", "-inf", "-", "failed"}
_OURS = {name for schema in TABLES.values() for name in schema.names}
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|average:?", re.IGNORECASE)


@dataclass(frozen=True)
class _Table:
    #: The cells of each variable.
    columns: Sequence[Sequence[Any]]
    place: Callable[[int], str]
    delimiter: str = ""


def read_table(source: Any, space: Space) -> tuple[np.ndarray, Callable[[int], str]]:
    """The rows as vectors within the bounds, and what names a row in an error message."""
    table = _table(source, space)
    return _coordinates(table, space), table.place


def read_evaluations(
    source: Any, space: Space, objective: str, outputs: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Points, and for each the objective and the outputs, with NaN where a cell is empty."""
    errors = []
    for name in dict.fromkeys([objective, *_RESULT_NAMES]):
        if name in (*space.names, *outputs):
            continue
        wide = _WithResults(space, [name, *outputs])
        try:
            table = _table(source, wide)
            break
        except RaysoptError as error:
            errors.append(error)
    else:
        raise errors[0]
    results = table.columns[space.dimension :]
    empty = np.array([[_is_no_result(cell) for cell in cells] for cells in results])
    filled = np.where(empty, 0.0, np.array(results, dtype=object)).tolist()
    numbers = _coordinates(
        replace(table, columns=[*table.columns[: space.dimension], *filled]), wide
    )
    points = np.ascontiguousarray(numbers[:, : space.dimension])
    return points, np.where(empty.T, np.nan, numbers[:, space.dimension :])


class _WithResults(Space):
    """A space's variables and then some results, so that one reader serves for both."""

    def __init__(self, space: Space, results: list[str]) -> None:
        self._space, self.variables = space, getattr(space, "variables", {})
        open_ended, names = np.full(len(results), np.inf), [*space.names, *results]
        integer = np.r_[space.integer, np.zeros(len(results), bool)]
        super().__init__(
            np.r_[space.lower, -open_ended], np.r_[space.upper, open_ended], integer, names
        )
        self.step[: space.dimension] = space.step

    def coordinate(self, i: int, value: Any) -> float:
        if i < self._space.dimension:
            return self._space.coordinate(i, value)
        return super().coordinate(i, value)


def _is_no_result(cell: Any) -> bool:
    return str(cell).strip().lower() in _NO_RESULT


def _table(source: Any, space: Space) -> _Table:
    return _file(source, space) if isinstance(source, str | os.PathLike) else _frame(source, space)


def _coordinates(table: _Table, space: Space) -> np.ndarray:
    try:
        return coordinates(table.columns, space, table.delimiter)
    except BadCell as bad:
        raise RaysoptError(f"{table.place(bad.row)}: {bad}") from None


def check_count(count: float, space: Space, holder: str = "There are") -> None:
    most = min(MAX_POINTS, MAX_NUMBERS // space.dimension)
    if not 1 <= count <= most:
        many = "no" if count < 1 else f"over {most:,}"
        raise RaysoptError(f"{holder} {many} points. Give from 1 to {most:,}.")


def _file(source: str | os.PathLike[str], space: Space) -> _Table:
    path, start = typed_path(source), b""
    if not os.path.exists(path):
        raise no_file(path)
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            start = file.read(4)
    if not (path.is_dir() or start == b"PAR1" or path.suffix.lower() == ".parquet"):
        return _csv(path, space)
    try:
        dataset = pq.ParquetDataset(path)
        check_count(sum(part.count_rows() for part in dataset.fragments), space, f"{path} has")
        return _frame(dataset.read(), space, str(path))
    except (pa.ArrowException, OSError) as error:
        raise RaysoptError(
            f"{path} cannot be read as Parquet ({str(error)[:200]}). Give a CSV or Parquet file."
        ) from None


def _frame(frame: Any, space: Space, name: str = "The table") -> _Table:
    if not isinstance(frame, pd.DataFrame):
        frame = frame.to_pandas()
    check_count(len(frame), space, f"{name} has")
    indexed = [level for level in frame.index.names if level and level not in frame.columns]
    frame = frame.reset_index(indexed) if indexed else frame
    header = [str(column) for column in frame.columns]
    places = _matched(header, space, name)
    numbered = header == [str(i) for i in range(space.dimension)]
    if None in places and (numbered or _in_order(header, space)):
        places = list(range(space.dimension))
    if None in places:
        raise _missing(name, header, places, space)
    columns = [frame.iloc[:, place].tolist() for place in places]
    return _Table(columns, lambda i: f"{name}, row {i + 1}")


def _csv(path: Path, space: Space) -> _Table:
    lines, delimiters = lines_and_delimiters(read_text(path, MAX_BYTES, "a CSV file"))
    delimiter, above, header, places = _layout(path, lines[:MAX_TITLE_LINES], delimiters, space)
    numbers: list[int] = []
    columns: list[list[str]] = [[] for _ in places]
    width, extras = len(header or places), [j for j in range(len(header)) if j not in places]
    for number, row in read_rows(path, lines, above, delimiter, strict=True):
        if row == header or COMMENT.match(row[0]):  # files joined end to end repeat the header
            continue
        row += [""] * (width - len(row))
        if fault := _fault_in(row, width, places, extras, delimiter):
            raise RaysoptError(f"{path}, line {number}: {fault}")
        numbers.append(number)
        for column, place in zip(columns, places, strict=True):
            column.append(row[place])
        if len(numbers) % 1000 == 1:
            check_count(len(numbers), space, f"{path} has")
    check_count(len(numbers), space, f"{path} has")
    return _Table(columns, lambda i: f"{path}, line {numbers[i]}", delimiter)


def _fault_in(row: list[str], width: int, places: list[int], extras: list[int], mark: str) -> str:
    commas = " Write numbers with a decimal point and no other commas." * (mark == ",")
    if any(row[width:]):
        return f"it has {len(row)} values, where there should be {width}.{commas}"
    if extras and _SUMMARY.fullmatch(row[extras[0]]) and extras[0] == 0:
        return f"{row[0]!r} looks like a summary and not a point. Remove the row, or rename it."
    for j in places if mark == "," else ():
        if j and row[j].startswith("000") and re.fullmatch(r"[1-9]\d{0,2}", row[j - 1]):
            return f"{row[j - 1]},{row[j]} would be read as two values.{commas}"
    return ""


def _layout(
    path: Path, head: list[str], delimiters: str, space: Space
) -> tuple[str, int, list[str], list[int]]:
    """The delimiter, the number of lines above the points, the header, and each variable's place.

    The header is the first row that names every variable, whichever delimiter that takes.
    """
    readings = {d: list(read_rows(path, head, 0, d, strict=False)) for d in delimiters}
    rows = [(number, d, row) for d, some in readings.items() for number, row in some]
    rows.sort(key=lambda r: (r[0], r[1] == " ", -len(r[2])))
    nearest: Any = None
    for number, delimiter, row in rows:
        header = row[1:] if delimiter == " " and row[0] == "#" else row  # as numpy.savetxt writes
        if delimiter == " " and not _is_table(readings[" "], number, len(header), space):
            continue  # the words of a title
        places: Any = _matched(header, space, f"{path}, line {number}")
        if None not in places and not _is_title(rows, number, space):
            return delimiter, number, header, places
        if None in places and places.count(None) < (nearest or [space.dimension])[0]:
            nearest = (places.count(None), number, header, places)
    if nearest:
        raise _missing(f"{path}, line {nearest[1]}", nearest[2], nearest[3], space)
    return _without_names(path, [r for r in rows if not COMMENT.match(r[2][0])], space)


def _is_table(rows: list[tuple[int, list[str]]], number: int, width: int, space: Space) -> bool:
    below = next((row for n, row in rows if n > number), [])
    return 1 < width <= len(below) <= width + 1 and any(looks_like_value(c, space) for c in below)


def _is_title(rows: list[tuple[int, str, list[str]]], number: int, space: Space) -> bool:
    """Whether the true header follows, as when a title is the only variable's name."""
    below = next((row for n, _, row in rows if n > number), [])
    return space.dimension == 1 < len(below) and _matched(below, space, "") != [None]


def _without_names(
    path: Path, rows: list[tuple[int, str, list[str]]], space: Space
) -> tuple[str, int, list[str], list[int]]:
    """The columns are then the variables in order."""
    check_count(len(rows), space, f"{path} has")
    number, order = rows[0][0], list(range(space.dimension))
    first = {delimiter: row for n, delimiter, row in rows if n == number}
    splitting = [d for d in DELIMITERS if len(first.get(d, ())) > 1]
    delimiter = splitting[0] if splitting else "," if "," in first else next(iter(first))
    row, place = first[delimiter], f"{path}, line {number}"
    values = [looks_like_value(cell, space) for cell in row if cell]
    if not any(values) and _in_order(row, space):
        return delimiter, number, row, order
    if not all(values):
        raise _missing(place, row, [None] * space.dimension, space)
    decimals = any("." in cell for *_, cells in rows for cell in cells)
    if len(row) > 1 and row == [*map(str, order)] and decimals:  # as pandas numbers its columns
        raise RaysoptError(
            f"{place}: this could be a point or a header. Begin the file with the line "
            f"{delimiter.join(space.names)[:200]}"
        )
    return delimiter, number - 1, [], order


def _in_order(header: list[str], space: Space) -> bool:
    """A space without names of its own takes as many columns of other names in their order."""
    unnamed = all(name == f"x{i}" for i, name in enumerate(space.names))
    foreign = not set(map(_plain, header)) & {"", *space.names}
    return unnamed and foreign and len(header) == space.dimension


def _matched(header: list[str], space: Space, place: str) -> list[int | None]:
    """Each variable's column. An exact name comes first, since `s` and `S` may both be there."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    names = set(space.names)
    for j, cell in enumerate(header):
        exact.setdefault(cell := cell.removeprefix("#").strip(), []).append(j)
        if cell not in names:
            loose.setdefault(_plain(cell), []).append(j)
    wanting = [_plain(name) for name in names if name not in exact]
    twins = set(wanting) if len(set(wanting)) < len(wanting) else ()
    found = []
    for name in space.names:
        # In our own results `n` is a count, and a variable of that name is `x_n`.
        prefixed = f"x_{name}"
        while prefixed in names:
            prefixed = f"x_{prefixed}"
        ours = exact.get(prefixed) if name in _OURS else None
        alike = loose.get(_plain(name)) if _plain(name) not in twins else None
        found.append(ours or exact.get(name) or alike or [])
    for name, places in zip(space.names, found, strict=True):
        if len(places) > 1 and place:
            raise RaysoptError(f"{place}: {len(places)} columns are called {name}. Keep one.")
    return [places[0] if places else None for places in found]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", normalize("NFKC", name).casefold())


def _missing(place: str, header: list[str], places: list[Any], space: Space) -> RaysoptError:
    lacking = [name for name, j in zip(space.names, places, strict=True) if j is None]
    return RaysoptError(
        f"{place}: there is no column called {' or '.join(lacking)[:200]} among "
        f"{repr(header)[:300]}. The header should name {', '.join(space.names)[:200]}."
    )
