"""Texts with placeholders: a program's arguments, and the templates of its input files."""

import codecs
import decimal
import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raysopt import system
from raysopt.adapters.program.files import name_in_scratch
from raysopt.errors import RaysoptError, within
from raysopt.inputs.files import read_bytes, typed_path

NAME = r"[^\W\d][\w.-]*"
#: The part of Python's formats that a placeholder may have.
FORMAT = re.compile(r"[<>]?\+?(?P<width>\d{0,3})(?:\.(?P<digits>\d\d?))?(?P<kind>[sdeEfgG]?)")
MAX_TEMPLATE_BYTES = 50_000_000

_BRACES = ("{", "}")
_IN_BRACES = rf"\{{(?P<name>{NAME})(?::(?P<format>[^{{}}\s\"']*))?\}}"
Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Template:
    text: str
    delimiters: tuple[str, str] = _BRACES

    @property
    def pattern(self) -> re.Pattern[str]:
        """Matches a placeholder, or one in doubled delimiters, which stands for itself."""
        left, right = map(re.escape, self.delimiters)
        if self.delimiters == _BRACES:  # other braces, as in JSON, are text
            return re.compile(rf"\{{(?P<literal>\{{{NAME}(?::[^{{}}\s]*)?\}})\}}|{_IN_BRACES}")
        return re.compile(
            rf"{left}(?P<literal>{left} *{NAME}(?::\S*?)? *{right}){right}"
            rf"|{left} *(?P<name>{NAME})(?::(?P<format>\S*?))? *{right}"
        )

    def placeholders(self) -> Iterator[re.Match[str]]:
        return (match for match in self.pattern.finditer(self.text) if match["name"])

    def near_misses(self) -> Iterator[re.Match[str]]:
        """What would be a placeholder but for a space, a conversion or its closing delimiter."""
        left, right = map(re.escape, self.delimiters)
        style = r"(?: *[:!][ <>^+#,_.\d]*[sdeEfgGr%])?"
        unclosed = rf"{re.escape(self.delimiters[1][0])}|[)\]]|\r?$"
        rest = self.pattern.sub(lambda match: "\0" * len(match[0]), self.text)
        return re.finditer(
            rf"{left}(?P<gap> +)?(?P<name>{NAME}){style}(?(gap) *{right}| *(?:{right}|{unclosed}))",
            rest,
            re.MULTILINE,
        )

    def filled(self, values: Mapping[str, Any], bounds: Bounds) -> str:
        """In one pass, so that delimiters in a value stay text."""

        def fill(match: re.Match[str]) -> str:
            return match["literal"] or self.field(match, values[match["name"]], bounds)

        return self.pattern.sub(fill, self.text)

    def field(self, placeholder: re.Match[str], value: Any, bounds: Bounds) -> str:
        name, style = placeholder["name"], placeholder["format"]
        if not style:
            value = plain_value(value)
            is_json = value is None or isinstance(value, bool | list | tuple | dict)
            return json.dumps(value, default=_for_json) if is_json else str(value)
        return formatted(value, style, bounds.get(name))

    def place(self, placeholder: re.Match[str]) -> str:
        return "the command"


class Argument(Template):
    pattern = re.compile(rf"\{{(?P<literal>\{{[^{{}}\"]*\}})\}}|{_IN_BRACES}")

    def filled(self, values: Mapping[str, Any], bounds: Bounds) -> str:
        text = super().filled(values, bounds)
        # Parsers such as argparse know -0.00002 for a number, but take -2e-05 for an option.
        if text != self.text and re.fullmatch(r"-\d+(\.\d*)?[eE][-+]\d{2,3}", text):
            return format(decimal.Decimal(text), "f")
        return text


@dataclass(frozen=True, kw_only=True)
class Deck(Template):
    """An input file's template. A program may read it by column, so a field must keep its width."""

    path: Path
    is_executable: bool = False

    def field(self, placeholder: re.Match[str], value: Any, bounds: Bounds) -> str:
        text = super().field(placeholder, value, bounds)
        style = FORMAT.fullmatch(placeholder["format"] or "")
        assert style is not None
        if 0 < int(style["width"] or 0) < len(text):
            raise RaysoptError(
                f"{placeholder[0]} in {self.place(placeholder)} is too narrow for {text[:80]}, "
                f"which has {len(text)} characters. Widen the field, or give it fewer digits."
            )
        if isinstance(value, float) and not style[0] and "." not in text:
            return text.replace("e", ".0e")  # Fortran and YAML misread 1e-05, but not 1.0e-05
        return text

    def place(self, placeholder: re.Match[str]) -> str:
        line = self.text.count("\n", 0, placeholder.start()) + 1
        return f"{self.path.name}, line {line}"

    def write(self, file: Path, values: Mapping[str, Any], bounds: Bounds) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(self.filled(values, bounds).encode(errors="surrogateescape"))
        if self.is_executable:
            file.chmod(0o700)


def plain_value(value: Any) -> Any:
    """A value of numpy or pandas in plain Python, since those print only part of a long one."""
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return {str(name): value[name].tolist() for name in value.columns}
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _for_json(value: Any) -> Any:
    plain = plain_value(value)
    return str(value) if plain is value else plain


def formatted(value: Any, style: str, bounds: tuple[float, float] | None) -> str:
    if isinstance(value, float) and bounds:
        value = _rounded_inward(value, style, *bounds)
    return format(value, style)


def _rounded_inward(value: float, style: str, lower: float, upper: float) -> float:
    """The value, unless the format would round it past a bound."""
    nearest = float(format(value, style))
    if lower <= nearest <= upper or not lower <= value <= upper:
        return value
    parts = FORMAT.fullmatch(style)
    assert parts is not None
    inward = decimal.ROUND_CEILING if nearest < lower else decimal.ROUND_FLOOR
    with decimal.localcontext(rounding=inward):
        return float(
            format(decimal.Decimal(repr(value)), f".{parts['digits'] or 6}{parts['kind']}")
        )


def read_decks(templates: Any, delimiters: Any) -> dict[str, Deck]:
    """By the name of the file to write. They are read now, so no edit reaches a running job."""
    with within("delimiters"):
        if delimiters is not None and not templates:
            raise RaysoptError("delimiters are for templates, and there are none. Remove them.")
        pair = _BRACES if delimiters is None else _pair(delimiters)
    with within("templates"):
        if not isinstance(templates, Mapping):
            raise RaysoptError(
                "templates should give each input file's name and its template, as in "
                f"{{deck.in: deck.tpl}}, not {templates!r}."
            )
        decks = {}
        for name, source in templates.items():
            with within(name):
                path = typed_path(source if isinstance(source, os.PathLike) else str(source))
                decks[name_in_scratch(name)] = Deck(
                    _read(path),
                    pair,
                    path=path.absolute(),
                    is_executable=system.is_executable(path),
                )
    return decks


def _pair(delimiters: Any) -> tuple[str, str]:
    marks = delimiters.split() if isinstance(delimiters, str) else delimiters
    is_pair = isinstance(marks, list | tuple) and len(marks) == 2
    if not (is_pair and all(isinstance(mark, str) and mark.strip() for mark in marks)):
        raise RaysoptError(
            f'delimiters should be two texts in quotes, such as ["<<", ">>"], not {delimiters!r}.'
        )
    return marks[0].strip(), marks[1].strip()


def _read(path: Path) -> str:
    """Every byte is kept for the program, but not an editor's byte order mark."""
    data = read_bytes(path, MAX_TEMPLATE_BYTES, "a template").removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        raise RaysoptError(f"{path} is not plain text, or is UTF-16. Save it as UTF-8.")
    return data.decode(errors="surrogateescape")
