"""Finds a table's header, and its columns, by the names that it should have."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple
from unicodedata import normalize

from raysopt.inputs.formats import Row, Sheet

#: How far down the header may be.
MAX_TITLE_LINES = 200

IsValue = Callable[[Any], bool]


class Header(NamedTuple):
    sheet: Sheet
    line: int
    names: list[str]


def plain(name: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", normalize("NFKC", name).casefold())


def is_comment(cells: Sequence[Any]) -> bool:
    return str(cells[0])[:2] in ("#", "# ", "#\t")


def names_in(cells: Sequence[Any], delimiter: str) -> list[str]:
    """A row as a header, less the # that numpy.savetxt puts first and any empty cells last."""
    names = [str(cell) for cell in cells]
    names[0] = names[0].removeprefix("#").strip()
    if delimiter == " " and not names[0]:
        del names[0]
    return trimmed(names)


def trimmed(cells: list[Any]) -> list[Any]:
    """Without the empty cells that a delimiter at the end of a line makes."""
    end = len(cells)
    while end and cells[end - 1] == "":
        end -= 1
    return cells[:end]


def head_of(sheet: Sheet) -> list[Row]:
    return list(takewhile(lambda row: row[0] <= MAX_TITLE_LINES, sheet.rows(0, strict=False)))


def find_header(sheets: list[Sheet], names: Collection[str], is_value: IsValue) -> Header | None:
    """The row that has most of the names, in whichever sheet or with whichever delimiter.

    Without names, it is the first row of text that is as wide as the values below it.
    """
    wanted, best = set(map(plain, names)), None
    for order, sheet in enumerate(sheets):
        for likeness, header in _candidates(sheet, wanted, is_value):
            rank = (likeness[0], 0 if sheet.delimiter else -order, *likeness[1:])
            if best is None or rank > best[0]:
                best = rank, header
    return best[1] if best else None


def _candidates(
    sheet: Sheet, wanted: set[str], is_value: IsValue
) -> Iterator[tuple[tuple[int, ...], Header]]:
    """Each row that has a wanted name, and how much it looks like a header and not a title."""
    rows, spaced = head_of(sheet), sheet.delimiter == " "
    for i, (line, cells) in enumerate(rows):
        names = names_in(cells, sheet.delimiter)
        count = sum(plain(name) in wanted for name in names)
        if wanted and not count:
            continue
        is_text = not any(is_value(name) for name in names if plain(name) not in wanted)
        if not (wanted or (is_text and names)):
            continue
        below = [row for row in rows[i + 1 :] if not is_comment(row[1])]
        with_values = (row for row in below if any(map(is_value, row[1])))
        start, first = next(with_values, below[0] if below else (MAX_TITLE_LINES, names))
        width = len(trimmed(first))
        if spaced and (width == 1 or abs(width - len(names)) > 1):
            continue  # the words of a title
        fits = width == len(names) if spaced or not wanted else width <= len(names)
        likeness = (
            count,
            is_text,
            fits and len(first) > 1,
            fits,
            not spaced,
            -start,  # the first table
            not is_comment(cells),
            line if wanted else -line,  # below a title, and above units
        )
        yield likeness, Header(sheet, line, names)
