"""Finds what is wrong with a program's placeholders before any call."""

import itertools
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from raysopt.adapters.program.placeholders import (
    FORMAT,
    NAME,
    Argument,
    Bounds,
    Deck,
    Template,
    plain_value,
)
from raysopt.errors import RaysoptError, unknown, warn, within
from raysopt.model.spaces.space import Space

_MAX_SPELLINGS = 10_000
_LARGEST_SEED = 2**31 - 1
#: A format is too coarse if it moves a value by more than this share of its variable's range.
_COARSE = 0.051
#: A format may move a setting or an option by this share of itself, as three digits do.
_KEPT = 0.005

Examples = dict[str, list[Any]]


def bounds_of(space: Space) -> Bounds:
    """Of the variables that a format can round."""
    rows = zip(space.names, space.lower.tolist(), space.upper.tolist(), space.integer, strict=True)
    return {name: (lower, upper) for name, lower, upper, integer in rows if not integer}


def by_name(x: Any, space: Space) -> dict[str, Any]:
    """A point as a simulator gets it, as the values of placeholders."""
    if isinstance(x, dict):
        return x
    rows = zip(space.names, x.tolist(), space.integer, strict=True)
    return {name: int(value) if integer else value for name, value, integer in rows}


def text_values(space: Space, settings: Mapping[str, Any]) -> Examples:
    """Every value of the placeholders that could name a file."""
    variables = getattr(space, "variables", {})
    choices = {name: v.options for name, v in variables.items() if hasattr(v, "options")}
    return (
        {"python": [sys.executable]} | choices | {k: [plain_value(v)] for k, v in settings.items()}
    )


def spellings(argument: Argument, values: Examples) -> Iterator[str]:
    """What an argument can become, with one number standing for all numbers."""
    names = list({placeholder["name"] for placeholder in argument.placeholders()})
    combinations = itertools.product(*(values.get(name, [_LARGEST_SEED]) for name in names))
    for combination in itertools.islice(combinations, _MAX_SPELLINGS):
        text = argument.filled(dict(zip(names, combination, strict=True)), {})
        if "\0" in text:
            raise RaysoptError(f"An argument cannot hold a null character, as {text!r} does.")
        yield text


def check_placeholders(
    templates: Sequence[Template], space: Space, settings: Mapping[str, Any], drawn: Examples
) -> None:
    """`drawn` has some values of each uncertain input."""
    points = space.from_unit(np.linspace(0, 1, 98)[:, None].repeat(space.dimension, axis=1))
    examples, bounds = _examples(points, space, settings, drawn), bounds_of(space)
    used = set()
    for template in templates:
        distinct = {placeholder[0]: placeholder for placeholder in template.placeholders()}
        with within("templates" if isinstance(template, Deck) else "command"):
            for placeholder in distinct.values():
                name = placeholder["name"]
                used.add(name)
                if name not in examples:
                    raise _unknown(template, placeholder, examples)
                _check_format(template, placeholder, examples[name])
                fields = [template.field(placeholder, value, bounds) for value in examples[name]]
                if placeholder["format"] and name in bounds:
                    _check_rounding(placeholder, np.array(fields, float), points, space)
                elif placeholder["format"] and not _is_ranged(name, space) and name not in drawn:
                    _check_kept(template, placeholder, examples[name], fields)
            for miss in template.near_misses():
                if miss["name"] in examples:
                    raise _mistyped(template, miss)
    for name in [*space.names, *settings, *drawn]:
        if name not in used:
            left, right = templates[-1].delimiters
            where = "a template" if isinstance(templates[-1], Deck) else "the command"
            raise RaysoptError(
                f"The program would never see {name}: put {left}{name}{right} in {where}."
            )


def _examples(
    points: np.ndarray, space: Space, settings: Mapping[str, Any], drawn: Examples
) -> Examples:
    """Values from across each placeholder's range."""
    taken = {"seed"}
    for name in [*space.names, *settings, *drawn]:
        if name in taken:
            raise RaysoptError(f"{{{name}}} would have two meanings: rename one of them.")
        if not re.fullmatch(NAME, name):
            raise RaysoptError(f"{name!r} cannot be a placeholder: use letters, digits and _.")
        taken.add(name)
    rows = [by_name(x, space) for x in space.decode_rows(points.copy())]
    variables = {name: [row[name] for row in rows] for name in space.names}
    return {"seed": [1, _LARGEST_SEED]} | variables | drawn | text_values(space, settings)


def _unknown(template: Template, placeholder: re.Match[str], examples: Examples) -> RaysoptError:
    left, right = template.delimiters
    other = ' or choose other `delimiters`, such as ["<<", ">>"]' * isinstance(template, Deck)
    return RaysoptError(
        f"{placeholder[0]} in {template.place(placeholder)}: "
        f"{unknown('placeholder', placeholder['name'], examples)} "
        f"For the text itself, write {left}{placeholder[0]}{right}{other}."
    )


def _mistyped(template: Template, miss: re.Match[str]) -> RaysoptError:
    left, right = template.delimiters
    return RaysoptError(
        f"{miss[0].strip()} in {template.place(miss)} would reach the program as it is. Write "
        f"{left}{miss['name']}{right} or {left}{miss['name']}:10.3f{right}, without spaces. If it "
        "is the template's own text, choose other `delimiters`."
    )


def _is_ranged(name: str, space: Space) -> bool:
    return name in space.names and not space.unordered[space.names.index(name)]


def _check_kept(
    template: Template, placeholder: re.Match[str], values: list[Any], fields: list[str]
) -> None:
    """A setting, an option or a seed is stored as it was given, so its format must keep it."""
    tolerance = _KEPT if placeholder["name"] != "seed" else 0
    seen: dict[str, Any] = {}
    for value, text in zip(values, fields, strict=True):
        is_number = not isinstance(value, str)
        is_moved = is_number and abs(float(text) - value) > tolerance * abs(value)
        if is_moved or seen.setdefault(text, value) is not value:
            raise RaysoptError(
                f"{placeholder[0]} in {template.place(placeholder)} would write {value} as "
                f"{text.strip()}. Give the format more digits, or leave it out."
            )


def _check_format(template: Template, placeholder: re.Match[str], values: list[Any]) -> None:
    if not placeholder["format"]:
        return
    if style := FORMAT.fullmatch(placeholder["format"]):
        if style["kind"] == "d":
            suits = not style["digits"] and all(isinstance(v, int) for v in values)
        elif style["kind"] in ("s", ""):  # digits would cut a text short
            kinds = (str,) if style["kind"] else (str, int)
            plain = not style["digits"] and "+" not in style[0]
            suits = plain and all(isinstance(v, kinds) for v in values)
        else:
            suits = all(isinstance(v, int | float) for v in values)
        if suits:
            return
    raise RaysoptError(
        f"{placeholder[0]} in {template.place(placeholder)} has a format that does not suit it. "
        "A number takes one such as .3f or 10.3e, a whole number also 4d, and a text <8s."
    )


def _check_rounding(
    placeholder: re.Match[str], written: np.ndarray, points: np.ndarray, space: Space
) -> None:
    name = placeholder["name"]
    i = space.names.index(name)
    lower, upper = space.lower[i], space.upper[i]
    remedy = "Give the format more digits, or leave it out."
    if ((written < lower) | (written > upper)).any():
        raise RaysoptError(
            f"{placeholder[0]} cannot write a number from {lower:g} to {upper:g}. {remedy}"
        )
    rounded = points.copy()
    rounded[:, i] = written
    moves = np.abs(space.to_unit(rounded) - space.to_unit(points))[:, i]
    worst = moves.argmax()
    if np.isfinite(upper - lower) and moves[worst] > _COARSE:
        warn(
            f"{placeholder[0]} is too coarse for {name}: it turns "
            f"{points[worst, i]:.6g} into {written[worst]:g}. {remedy}"
        )
