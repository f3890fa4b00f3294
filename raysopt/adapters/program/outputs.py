"""Reads a program's outputs from what it printed. What is in doubt is a failure, never a guess."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysopt.model.problem import Problem

_TERMINAL_CODE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
#: Fortran has D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:\d+\.?\d*|\.\d+))"
    r"(?:[edq](?P<exponent>[-+]?\d+)|(?<=\d)(?P<bare>[-+]\d{3}))?",
    re.IGNORECASE,
)
_OBJECT_START = re.compile(r'^[ \t]*(?=\{\s*(?:"|\Z))', re.MULTILINE)
_NEXT_ON_LINE = re.compile(r'[ \t]*(?=\{\s*")')
_REST_OF_A_VALUE = re.compile(r"\s*[,\]}]")
#: As C on Windows prints what is not finite, as in 1.#INF and -nan(ind).
_NOT_FINITE = re.compile(
    r"([-+]?)(?:1\.#)?(?:(?P<inf>inf(?:inity)?)|[qs]?nan(?:\(\w*\))?|(?<=#)ind)0*", re.IGNORECASE
)


@dataclass(frozen=True)
class Wanted:
    """What the problem needs of a program's outputs."""

    #: As it was written, which may also be the very name of an output.
    objective: str
    #: The outputs that it is made of, and those of them that are one number each.
    parts: tuple[str, ...]
    numbers: tuple[str, ...]
    block: int = 1

    @classmethod
    def of(cls, problem: Problem) -> "Wanted":
        terms = problem.statistic.terms
        numbers = tuple(term.output for term in terms if not term.function)
        return cls(problem.objective, tuple(term.output for term in terms), numbers, problem.block)

    @property
    def has_objective(self) -> bool:
        """A job that needs none leaves the objective's name at its default."""
        return self.objective != "objective"

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.parts, self.objective]))


class Fault(Exception):
    """What is wrong with a call, as the rest of a sentence that begins "The program"."""


def _without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    outputs: dict[str, Any] = {}
    for name, value in pairs:
        if name in outputs and _is_numeric(value) and outputs[name] != value:
            raise Fault(f"gave two outputs the name {name!r}. Rename one of them")
        outputs[name] = value
    return outputs


JSON = json.JSONDecoder(parse_int=float, object_pairs_hook=_without_twins, strict=False)


def number(text: str) -> float | None:
    """A number as a program prints it, with a decimal point."""
    if odd := _NOT_FINITE.fullmatch(text):
        return float(f"{odd[1]}inf") if odd["inf"] else math.nan
    match = _NUMBER.fullmatch(text)
    if not match or (match["bare"] and "." not in text):  # 10-100 is a range
        return None
    return float(f"{match['digits']}e{match['exponent'] or match['bare'] or 0}")


def last_value(output: str, objective: list[str]) -> Any:
    """The number on the last line, or else the last JSON that begins a line."""
    text = re.sub(r"\r\n?", "\n", _TERMINAL_CODE.sub("", output)).rstrip()
    last_line = text.rpartition("\n")[2]
    found, end = _last_object(text)
    rest = text[end:]
    is_cut_short = end and not found and not rest
    if not is_cut_short:
        value = number(last_line.strip().removeprefix("[1]").strip())  # R prints [1] first
        if value is not None:
            return value
        if rest.endswith("]") and (values := _last_list(rest)) is not None:
            return values
        is_part = _REST_OF_A_VALUE.match(rest)
        is_outdated = any(re.search(rf"{re.escape(name)}[\"']\s*:", rest) for name in objective)
        if found and not (is_part or is_outdated):
            return found
    seen = f"ended its output with {last_line[:200]!r}" if last_line else "printed nothing"
    raise Fault(f"{seen}. It should end with a line that is a number alone, or with JSON")


def _last_object(text: str) -> tuple[dict[str, Any] | None, int]:
    """The last JSON object that is not inside another, or None if it is broken; and its end."""
    found, end = None, 0
    while start := (found and _NEXT_ON_LINE.match(text, end)) or _OBJECT_START.search(text, end):
        try:
            found, end = JSON.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            found, end = None, max(error.pos, start.end() + 1)
        except RecursionError:
            return None, len(text)
    return found, end


def _last_list(text: str) -> Any:
    try:
        return JSON.decode(text[text.rfind("\n[") + 1 :])
    except (ValueError, RecursionError):
        return None


def checked(result: Any, wanted: Wanted) -> Any:
    """The result as a simulator returns it: the objective alone, or a dict of outputs."""
    if not isinstance(result, dict):
        _check_number(result, wanted.block)
        return result
    outputs = _without_twins(list(_numeric(result)))
    given = result | outputs
    is_one_output = wanted.objective in given
    for name in [] if is_one_output or not wanted.has_objective else wanted.parts:
        if name not in given:
            raise Fault(
                f"gave no number called {name!r}, only: {', '.join(outputs)[:300] or 'none'}. "
                "Name one of its outputs as the problem's `objective`"
            )
    for name in [wanted.objective] if is_one_output else wanted.numbers:
        if name in given:
            _check_number(given[name], wanted.block)
    if not outputs:
        raise Fault(f"gave no numbers, only {repr(result)[:200]}")
    return outputs


def _check_number(value: Any, block: int) -> None:
    if not (_is_numeric(value) and np.size(value) == block and np.isfinite(value).all()):
        wanted = "a finite number" if block == 1 else f"{block} finite numbers"
        raise Fault(f"gave {json.dumps(value, default=str)[:200]} where {wanted} should be")


def _numeric(outputs: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested outputs get dotted names, and text is left out."""
    for name, value in outputs.items():
        if isinstance(value, list) and any(item is not None for item in value):
            value = [math.nan if item is None else item for item in value]
        if isinstance(value, dict):
            yield from _numeric(value, f"{prefix}{name}.")
        elif _is_numeric(value):
            yield prefix + name, value


def _is_numeric(value: Any) -> bool:
    items = value if isinstance(value, list) and value else [value]
    return all(isinstance(item, float | bool) for item in items)
