"""Reads a job's `checkpoints`: the numbers of observations at which a search is recorded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.settings import whole

MAX_CHECKPOINTS = 10_000


def read_checkpoints(given: Any, budget: int, default: int) -> tuple[int, ...]:
    """They always include 0 and the budget. Listed ones beyond it are left out."""
    given = default if given is None else given
    logarithmic = isinstance(given, Mapping) and [str(key).lower() for key in given] == ["log"]
    listed = isinstance(given, list | tuple | range | np.ndarray)
    try:
        written = given.values() if logarithmic else given if listed else [given]
        numbers = [float(whole(n)) for n in written]
        valid = all(n >= (0 if listed else 1) and n % 1 == 0 for n in numbers)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid or (len(numbers) if listed else numbers[0]) > MAX_CHECKPOINTS:
        raise RaysoptError(
            f"checkpoints cannot be {repr(given)[:80]}. Give a count, {{log: count}} or a list of "
            f"whole numbers of observations: at most {MAX_CHECKPOINTS:,} in all."
        )
    if not listed:
        count = int(numbers[0])
        steps = range(1, count + 1)
        numbers = [
            round(budget ** (i / count)) if logarithmic else budget * i // count for i in steps
        ]
    return tuple(sorted({0, budget, *(int(n) for n in numbers if n <= budget)}))
