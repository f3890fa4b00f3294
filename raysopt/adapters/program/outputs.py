"""Reads a program's outputs from what it printed. What is in doubt is a failure, never a guess."""

import json
import math
import re
from typing import Any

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


class Fault(Exception):
    """What is wrong with a call, as the rest of a sentence that begins "The program"."""


def without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    outputs: dict[str, Any] = {}
    for name, value in pairs:
        if name in outputs and isinstance(value, float | bool | list) and outputs[name] != value:
            raise Fault(f"gave two outputs the name {name!r}. Rename one of them")
        outputs[name] = value
    return outputs


JSON = json.JSONDecoder(parse_int=float, object_pairs_hook=without_twins, strict=False)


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
