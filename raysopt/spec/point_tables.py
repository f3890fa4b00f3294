"""Reads the columns of a table as a space's variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.inputs.headers import plain
from raysopt.inputs.numbers import readings_of
from raysopt.inputs.tables import Table, read_table
from raysopt.model.spaces.space import Space
from raysopt.model.spaces.variables import Choice
from raysopt.store.schema import TABLES

MAX_POINTS = 1_000_000
MAX_NUMBERS = 50_000_000

_OURS = {name for schema in TABLES.values() for name in schema.names}


def check_count(count: float, space: Space, holder: str = "There are") -> None:
    most = min(MAX_POINTS, MAX_NUMBERS // space.dimension)
    if not 1 <= count <= most:
        many = "no" if count < 1 else f"over {most:,}"
        raise RaysoptError(f"{holder} {many} points. Give from 1 to {most:,}.")


def table_of_points(source: Any, space: Space, more: Sequence[str] = ()) -> tuple[Table, list[str]]:
    """Read a table that may have `more` columns, and name the column of each variable."""
    taken = {*space.names, *more}
    spellings = [_spellings(name, taken) for name in space.names]
    choices = filter(None, (choice_of(space, name) for name in space.names))
    options = [str(label) for choice in choices for label in choice.labels]
    table = read_table(source, [*(name for some in spellings for name in some), *more], options)
    check_count(len(table), space, f"{table.name} has")
    if not more and _is_in_order(table, space):
        table = replace(table, header=list(space.names))
    header = set(table.header)
    columns = [next((s for s in some if s in header), some[-1]) for some in spellings]
    if lacking := [name for name in columns if table.find(name) is None]:
        raise table.lacks(lacking)
    return table, columns


def _spellings(name: str, taken: set[str]) -> list[str]:
    """What a variable's column may be called, with the surest name first."""
    # In our own results `n` is a count, and a variable of that name is `x_n`.
    ours = f"x_{name}"
    while ours in taken:
        ours = f"x_{ours}"
    tuners = [f"params_{name}", f"config/{name}", f"config.{name}"]  # Optuna's, and Ray Tune's
    spellings = [*tuners, ours] if name in _OURS else tuners
    return [*(spelling for spelling in spellings if spelling not in taken), name]


def _is_in_order(table: Table, space: Space) -> bool:
    """Whether the columns are the variables in order, since they or the variables have no names."""
    width = len(table.header)
    if any(table.header):
        unnamed = all(name == f"x{i}" for i, name in enumerate(space.names))
        foreign = not set(map(plain, table.header)) & {"", *space.names}
        return unnamed and foreign and width == space.dimension
    if width != space.dimension:
        raise RaysoptError(
            f"{table.place()}: it has {width} values, where there should be {space.dimension}."
        )
    numbered = width > 1 and [cells[0] for cells in table.columns] == [*map(str, range(width))]
    if numbered and any("." in cell for cells in table.columns for cell in cells):  # as by pandas
        raise RaysoptError(
            f"{table.place()}: this could be a point or a header. Begin the file with the line "
            f"{table.delimiter.join(space.names)[:200]}"
        )
    return True


def choice_of(space: Space, name: str) -> Choice | None:
    variable = getattr(space, "variables", {}).get(name)
    return variable if isinstance(variable, Choice) else None


def coordinates(table: Table, column: str, space: Space, i: int) -> np.ndarray:
    """Variable i in each row, whatever its bounds. NaN is an empty cell or an unknown option."""
    if choice := choice_of(space, space.names[i]):
        cells = table.cells(column)
        distinct = {repr(cell): cell for cell in cells}
        places = {key: option_index(choice, cell) for key, cell in distinct.items()}
        return np.array([places[repr(cell)] for cell in cells], float)
    return table.numbers(column, lambda number: _fits(space, i, number)) + 0.0


def option_index(choice: Choice, cell: Any) -> int | None:
    """The option that a cell stands for, also as a number in another spelling."""
    meanings = [None, ""] if cell is None or cell == "" else [cell]
    if isinstance(cell, str):
        accents = normalize("NFC", cell)  # macOS may store an accent apart from its letter
        meanings += [accents, cell.removeprefix("'"), *readings_of(cell).values()]
    return next((i for i in map(choice.index, meanings) if i is not None), None)


def _fits(space: Space, i: int, number: float) -> bool:
    try:
        return bool(np.isfinite(space.coordinate(i, number)))
    except RaysoptError:
        return False


def doubtful_rows(values: np.ndarray, space: Space, i: int) -> list[int]:
    """Where variable i is missing or out of bounds, or may have to be put on its step."""
    sure = np.isfinite(values) & (space.lower[i] <= values) & (values <= space.upper[i])
    if space.step[i]:
        sure &= (values == np.rint(values)) & space.integer[i] & (space.step[i] == 1)
    return np.flatnonzero(~sure).tolist()


def points_in(table: Table, columns: list[str], space: Space) -> np.ndarray:
    """The rows as vectors. A value that its variable cannot take is refused."""
    points = np.empty((len(table), space.dimension))
    for i, column in enumerate(columns):
        values, is_choice = coordinates(table, column, space, i), space.unordered[i]
        for row in doubtful_rows(values, space, i):
            cell = table.cells(column)[row]
            if is_choice and cell is None:
                raise RaysoptError(
                    f"{table.not_a_number(column, row)} pandas reads NA and None as missing, "
                    "unless keep_default_na=False."
                )
            if not (is_choice or np.isfinite(values[row])):
                raise table.not_a_number(column, row)
            try:
                values[row] = space.coordinate(i, cell if is_choice else values[row])
            except RaysoptError as error:
                raise RaysoptError(f"{table.place(row)}: {error}") from None
        points[:, i] = values
    return points
