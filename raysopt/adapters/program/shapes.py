"""Gives a program's values the shapes of a Python simulator's: numbers, flags, labels, series."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysopt.adapters.program.outputs import Fault, without_twins
from raysopt.inputs.numbers import NO_NUMBER
from raysopt.model.problem import Problem


@dataclass(frozen=True)
class Wanted:
    """What the problem needs of a program's outputs."""

    #: As it was written, which may also be the very name of an output.
    objective: str
    #: The outputs that it is made of, and those of them that are one number each.
    parts: tuple[str, ...]
    numbers: tuple[str, ...]
    #: The outputs that the problem names. Other text is left out, since it is often a time stamp.
    named: tuple[str, ...]
    block: int
    #: The column or list that holds the times of the series beside it.
    index: str

    @classmethod
    def of(cls, problem: Problem, index: str = "") -> "Wanted":
        terms = problem.statistic.terms
        return cls(
            problem.objective,
            tuple(term.output for term in terms),
            tuple(term.output for term in terms if not term.function),
            (*problem.outputs, *(term.output for term in problem.terms)),
            problem.block,
            index,
        )

    @property
    def has_objective(self) -> bool:
        """A job that needs none leaves the objective's name at its default."""
        return self.objective != "objective"

    @property
    def has_names(self) -> bool:
        return self.has_objective or bool(self.index)

    @property
    def names(self) -> list[str]:
        """By which a table's header is found."""
        return list(dict.fromkeys(filter(None, [*self.parts, self.objective, self.index])))


def checked(result: Any, wanted: Wanted) -> Any:
    """The result as a simulator returns it: the objective alone, a series, or a dict of outputs."""
    if not isinstance(result, dict):
        if wanted.has_objective or wanted.block > 1 or np.size(_numbers(result, 1)) < 2:
            _check_number(result, wanted.block)
        return result
    given = without_twins(list(_flattened(result, wanted.block)))
    if wanted.index:
        given = _indexed(given, wanted)
    outputs = {name: _shaped(name, value, wanted) for name, value in given.items()}
    outputs = {name: value for name, value in outputs.items() if value is not None}
    is_one_output = wanted.objective in given
    for name in wanted.parts if wanted.has_objective and not is_one_output else ():
        if name not in given:
            raise Fault(
                f"gave no number called {name!r}, only: {', '.join(outputs)[:300] or 'none'}. "
                "Name one of its outputs as the problem's `objective`"
            )
    for name in [wanted.objective] if is_one_output else wanted.numbers:
        if hasattr(outputs.get(name), "iloc"):
            raise Fault(f"gave {name} as a series. Make last({name}) or max({name}) the objective")
        if name in given:
            _check_number(given[name], wanted.block)
    if not outputs:
        raise Fault(f"gave no numbers, only {repr(result)[:200]}")
    return outputs


def _check_number(value: Any, block: int) -> None:
    numbers = _numbers(value, 1)
    if numbers is None or np.size(numbers) != block or not np.isfinite(numbers).all():
        wanted = "a finite number" if block == 1 else f"{block} finite numbers"
        raise Fault(f"gave {json.dumps(value, default=str)[:200]} where {wanted} should be")


def _flattened(outputs: dict[str, Any], block: int, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested outputs get dotted names, and a list of objects gives a list for each key."""
    for name, value in outputs.items():
        if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
            keys = dict.fromkeys(key for row in value for key in row)
            is_by_replication = block == 1 or len(value) == block
            value = {key: [row.get(key) for row in value] for key in keys if is_by_replication}
        if isinstance(value, dict):
            yield from _flattened(value, block, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _shaped(name: str, value: Any, wanted: Wanted) -> Any:
    """An output, or None for what is none."""
    if hasattr(value, "iloc"):
        return value
    items = value if isinstance(value, list) and wanted.block > 1 else [value]
    is_label_or_empty = all(isinstance(item, str) or item == [] for item in items)
    if name in wanted.named and is_label_or_empty:
        return value
    return _numbers(value, wanted.block)


def _numbers(value: Any, block: int) -> Any:
    """A number, a flag or nested lists of them with NaN for null. None for anything else."""
    if not isinstance(value, list):
        return value if isinstance(value, float | bool) else None
    if all(item is None for item in value):
        return None
    if block > 1:  # each replication's series may have its own length
        items = [math.nan if item is None else _numbers(item, 1) for item in value]
        return None if any(item is None for item in items) else items
    try:
        array = np.array(value, object)
        is_numeric = all(isinstance(item, float | bool | None) for item in array.flat)
        return array.astype(float).tolist() if is_numeric else None
    except ValueError:
        return None


def _indexed(given: dict[str, Any], wanted: Wanted) -> dict[str, Any]:
    """With each list that stands beside the index, and is as long, as a pandas Series."""
    import pandas as pd

    keys = [name for name in given if f".{name}".endswith(f".{wanted.index}")]
    keys = [key for key in keys if isinstance(given[key], list)]
    if not keys:
        raise Fault(f"gave no list called {wanted.index!r}, only: {', '.join(given)[:300]}")
    outputs = {name: value for name, value in given.items() if name not in keys}
    for key in sorted(keys, key=len):  # so that the nearest index counts
        index = pd.Index(given[key])
        if index.inferred_type == "string":
            with suppress(ValueError):  # then they are names
                index = pd.to_datetime(index, format="ISO8601", utc=True)
        for name in outputs:
            cells, is_beside = given[name], name.startswith(key.removesuffix(wanted.index))
            if not (is_beside and isinstance(cells, list) and len(cells) == len(index)):
                continue
            texts = [cell for cell in cells if isinstance(cell, str)]
            texts = [text for text in texts if text.lower() not in NO_NUMBER]
            if not any(isinstance(cell, float | bool) for cell in cells):
                outputs[name] = cells[-1] if texts else cells
            elif texts:
                raise Fault(f"gave {texts[0][:80]!r} among the numbers of {name}")
            else:
                values = [cell if isinstance(cell, float | bool) else math.nan for cell in cells]
                outputs[name] = pd.Series(values, index, float)
    return outputs
