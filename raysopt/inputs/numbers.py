"""Reads numbers as any country writes them."""

import re
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from raysopt.errors import RaysoptError

#: By decimal mark: a number, in which the other mark, a space or an apostrophe may group digits.
_NUMBERS = {
    mark: re.compile(
        rf"([-+]?)(\d*|[1-9]\d{{0,2}}(?:[{other} '_]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,))"
        rf"(?:[{mark}](\d*))?(e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
#: How a cell may say that it has no number.
NO_NUMBER = {"", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-", "failed"}
#: How a cell writes a flag, in lower case.
FLAG_WORDS = {"true": True, "false": False}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")


def readings_of(text: str) -> dict[str, float]:
    """What the text means with each decimal mark that it could have."""
    text = text.strip().removeprefix("'").lower().translate(_TYPOGRAPHY)
    text = {"true": "1", "false": "0"}.get(text, text)
    readings = {}
    for mark, pattern in _NUMBERS.items():
        if (match := pattern.fullmatch(text)) and (match[2] or match[3]):
            sign, whole, fraction, exponent = match.groups("")
            digits = re.sub(r"\D", "", whole)
            if digits == whole or not exponent:
                readings[mark] = float(f"{sign}0{digits}.{fraction}{exponent}")
    return readings


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """The decimal marks of the first hundred cells that can be read in one way only."""
    marked = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    clear = (readings for readings in map(readings_of, marked) if len(readings) == 1)
    return {mark for readings in islice(clear, 100) for mark in readings}


def read_number(
    text: str, marks: set[str], fits: Callable[[float], bool] = lambda number: True
) -> float | None:
    """Read a number, if it is one. For 1,234 the decimal `marks` decide, or else what `fits`."""
    readings = readings_of(text)
    if len(marks) == 1 and marks <= readings.keys():
        return readings[min(marks)]
    numbers = sorted(set(readings.values()))
    if len(numbers) > 1 and all(map(fits, numbers)):
        raise RaysoptError(
            f"{text} could be {numbers[0]:g} or {numbers[1]:g}. Leave out separators of "
            "thousands, or add a 0 to the decimals."
        )
    return max(numbers, key=fits, default=None)
