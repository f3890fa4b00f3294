"""A table's cells as coordinates: numbers as any country writes them, and a Choice's options."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from raysopt.errors import RaysoptError
from raysopt.inputs.delimited import marks_shown, readings_of
from raysopt.model.spaces.space import Space
from raysopt.model.spaces.variables import Choice


class BadCell(Exception):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def coordinates(columns: Sequence[Sequence[Any]], space: Space, delimiter: str) -> np.ndarray:
    """One row for each point. Raises BadCell for the first row that has a fault."""
    numeric = {i: cells for i, cells in enumerate(columns) if not _choice(space, space.names[i])}
    plain = _plain_numbers(numeric, delimiter)
    marks = {} if plain else {i: set(marks_shown(cells)) for i, cells in numeric.items()}
    everywhere = set().union(*marks.values())
    points, faults = np.empty((len(columns[0]), space.dimension)), []
    for i, cells in enumerate(columns):
        if i in plain and _all_fit(plain[i], space, i):
            points[:, i] = plain[i]
            continue
        read = partial(_coordinate, space, i, marks.get(i) or everywhere, delimiter)
        from_text = cache(read)
        for row, cell in enumerate(cells):
            try:
                points[row, i] = from_text(cell) if isinstance(cell, str) else read(cell)
            except RaysoptError as error:
                faults.append(BadCell(row, str(error)))
                break
    if faults:
        raise min(faults, key=lambda fault: fault.row)
    return points + 0.0


def looks_like_value(cell: str, space: Space) -> bool:
    choices = (_choice(space, name) for name in space.names)
    return bool(readings_of(cell)) or any(c and c.index(cell) is not None for c in choices)


def _choice(space: Space, name: str) -> Choice | None:
    variable = getattr(space, "variables", {}).get(name)
    return variable if isinstance(variable, Choice) else None


def _plain_numbers(columns: dict[int, Sequence[Any]], delimiter: str) -> dict[int, np.ndarray]:
    """The quick way, for a table with one decimal mark and no groups of digits. Else nothing."""
    texts = [cell for cells in columns.values() for cell in cells if isinstance(cell, str)]
    used = {mark for mark in ".," if any(mark in text for text in texts)}
    usual = not used or (used == {"."} and delimiter != ";")
    if usual or used == {next(marks_shown(texts), None)}:
        with suppress(TypeError, ValueError, OverflowError):
            return {
                i: np.array([float(c.replace(",", ".") if type(c) is str else c) for c in cells])
                for i, cells in columns.items()
            }
    return {}


def _all_fit(numbers: np.ndarray, space: Space, i: int) -> bool:
    inside = np.isfinite(numbers) & (numbers >= space.lower[i]) & (numbers <= space.upper[i])
    if space.step[i] and not (space.integer[i] and space.step[i] == 1):
        return False  # each cell is then put on its step
    return bool(inside.all() and not (space.integer[i] and (numbers % 1).any()))


def _fits(number: float, space: Space, i: int) -> bool:
    try:
        return bool(np.isfinite(space.coordinate(i, number)))
    except RaysoptError:
        return False


def _coordinate(space: Space, i: int, marks: set[str], delimiter: str, cell: Any) -> float:
    name, choice = space.names[i], _choice(space, space.names[i])
    empty = not cell if isinstance(cell, str) else pd.isna(cell) is True
    if empty and not (choice and {None, ""} & set(choice.labels)):
        hint = " pandas reads NA and None as missing, unless keep_default_na=False."
        raise RaysoptError(f"{name} is empty. Fill it in.{hint * bool(choice and not delimiter)}")
    if choice:
        options = [None, ""] if empty else [cell]
        if isinstance(cell, str):
            accents = normalize("NFC", cell)  # macOS may store an accent apart from its letter
            options += [accents, cell.removeprefix("'"), *readings_of(cell).values()]
        known = (option for option in options if choice.index(option) is not None)
        return space.coordinate(i, next(known, cell))
    if not isinstance(cell, str):
        return space.coordinate(i, cell)
    readings = readings_of(cell)
    if not readings:
        raise RaysoptError(f"{name} should be a plain number, not {cell[:80]!r}.")
    if len(set(readings.values())) > 1:
        if len(marks) == 1:
            readings = {mark: readings[mark] for mark in marks}
        elif "." in cell and delimiter != ";" and not marks:
            readings = {".": readings["."]}
    numbers = sorted(set(readings.values()))
    fitting = [number for number in numbers if _fits(number, space, i)]
    if len(fitting) > 1:
        raise RaysoptError(
            f"{name} is {cell}, which could be {fitting[0]:g} or {fitting[1]:g}. Leave out "
            "separators of thousands, or add a 0 to the decimals."
        )
    return space.coordinate(i, (fitting or numbers)[-1])
