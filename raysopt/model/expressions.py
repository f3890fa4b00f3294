"""Reads objectives and constraints. They are parsed here, and never evaluated as code.

constraint = side relation side {relation side}
side       = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = number | term | "-" factor | "(" side ")" | tail "(" term "," level ")"
term       = selection | reduction "(" selection ")"
selection  = name | name "[" place [":" place] "]" | name "==" quoted
"""

import math
import re
from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from raysopt.errors import RaysoptError
from raysopt.stats.statistic import Statistic, Sum
from raysopt.stats.terms import REDUCTIONS, Term

MAX_LENGTH, MAX_NESTING = 10_000, 30
_TOKEN = re.compile(
    r"(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[^\W\d][\w.]*|`[^`]+`|'[^']+'|\"[^\"]+\")"
    r"|(?P<brackets>\[[^\]]+\])"
    r"|(?P<sign>[<>=!]=|=[<>]|\*\*|\S)"
)
_PLACE = r"""\s*('[^']*'|"[^"]*"|[^:'"]*?)\s*"""
_TYPOGRAPHY = {"\u2264": "<=", "\u2265": ">=", "\u2212": "-"}
_REMEDIES = {
    "=": "write == for an equality, or <= or >=",
    **dict.fromkeys(("<", "=<"), "write <=, since a limit may be reached"),
    **dict.fromkeys((">", "=>"), "write >=, since a limit may be reached"),
    "%": "write a share as a number, such as 0.8",
    ",": "write numbers with a decimal point and no commas, and one constraint at a time",
    **dict.fromkeys(("**", "^"), "a power is not linear. Return it from the simulator instead"),
}


class Token(NamedTuple):
    kind: str
    text: str
    at: int


def mistake(text: str, at: int, cause: str) -> RaysoptError:
    """An error that points at a place in an expression."""
    start = max(0, at - 60)
    shown = re.sub(r"\s", " ", text[start : at + 60])
    return RaysoptError(f"This cannot be read: {cause}.\n    {shown}\n    {' ' * (at - start)}^")


def read_statistic(text: str, sign: float = 1.0) -> Statistic:
    """Read an objective or a measure. What is no expression is taken for an output's name."""
    try:
        parser = Parser(text)
        side = parser.side()
        parser.end()
    except RaysoptError:
        if re.fullmatch(r"\s*(quantile|cvar)\s*\(.*,.*\)\s*", text, re.IGNORECASE):
            raise
        return Statistic.of(text, sign)
    return replace(side, text=text, sign=sign) if side.terms else Statistic.of(text, sign)


class Parser:
    def __init__(self, text: str, variables: Container[str] = ()) -> None:
        if len(text) > MAX_LENGTH:
            raise RaysoptError(f"An expression may have {MAX_LENGTH:,} characters: shorten it.")
        self._text, self._variables, self._depth = text, variables, 0
        found = [
            Token(str(match.lastgroup), _TYPOGRAPHY.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self._tokens = [Token("end", "", len(text)), *reversed(found)]
        #: Where each name first stands.
        self.places: dict[str, int] = {}

    def comparisons(self) -> list[tuple[Statistic, Token, Statistic]]:
        """The whole text as comparisons: one, or several for a chain such as 2 <= a <= b <= 5."""
        found: list[tuple[Statistic, Token, Statistic]] = []
        left = self.side()
        while self._next.text in ("<=", ">=", "=="):
            relation, right = self._tokens.pop(), self.side()
            found.append((left, relation, right))
            left = right
        if not found:
            raise self._unexpected("a constraint needs <=, >= or == and a limit")
        self.end()
        return found

    def end(self) -> None:
        if self._next.kind != "end":
            raise self._unexpected(
                "it should end before this. Write * for a product, and a name with spaces in quotes"
            )

    def side(self) -> Statistic:
        start, side = self._next.at, self._product()
        while self._next.text in ("+", "-"):
            sign, other = self._tokens.pop(), self._product()
            self._only_sums(sign, side, other)
            side = Statistic(side.sum.plus(other.sum, 1 if sign.text == "+" else -1))
        return replace(side, text=self._text[start : self._next.at].strip())

    def _product(self) -> Statistic:
        side = self._factor()
        while self._next.text in ("*", "/"):
            sign, other = self._tokens.pop(), self._factor()
            if sign.text == "*" and side.is_number:
                side, other = other, side
            if other.is_number and side.function == "mean":
                side = replace(side, sum=Sum().plus(side.sum, self._factor_of(sign, other)))
                continue
            self._only_sums(sign, side, other)
            if sign.text == "*":
                cause = "a product of names is not linear. Return it from the simulator instead"
                raise mistake(self._text, sign.at, cause)
            side = Statistic(side.sum, over=other.sum)
        return side

    def _factor_of(self, sign: Token, number: Statistic) -> float:
        if sign.text == "/" and not number.sum.constant:
            raise mistake(self._text, sign.at, "it divides by zero")
        return number.sum.constant if sign.text == "*" else 1 / number.sum.constant

    def _factor(self) -> Statistic:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise mistake(self._text, self._next.at, f"it is nested over {MAX_NESTING} deep")
        if self._next.text in ("+", "-"):
            sign, side = self._tokens.pop(), self._factor()
            self._only_sums(sign, side)
            side = Statistic(Sum().plus(side.sum, 1 if sign.text == "+" else -1))
        elif self._next.text == "(":
            self._tokens.pop()
            side = self.side()
            self._expect(")")
        elif self._next.kind == "number":
            side = Statistic(Sum(self._number()))
        elif self._next.text.lower() in ("quantile", "cvar") and self._tokens[-2].text == "(":
            side = self._tail()
        else:
            side = Statistic(Sum(0.0, {self._term(): 1.0}))
        self._depth -= 1
        return side

    def _tail(self) -> Statistic:
        function = self._tokens.pop().text.lower()
        self._expect("(")
        term = self._term()
        self._expect(",", f"it needs one output and a level, as in {function}(wait, 0.9)")
        at, level = self._next.at, self._number()
        if not 0 < level < 1:
            raise mistake(self._text, at, "the level should be between 0 and 1, such as 0.9")
        self._expect(")")
        return Statistic(Sum(0.0, {term: 1.0}), function=function, level=level)

    def _term(self) -> Term:
        first, function = self._next, ""
        if first.kind == "name" and self._tokens[-2].text == "(":
            function = self._tokens.pop().text.lower()
            if function not in REDUCTIONS:
                cause = f"the functions are {', '.join(REDUCTIONS)}, quantile and cvar"
                raise mistake(self._text, first.at, cause)
            self._expect("(")
        term = self._selection()
        is_stretch = term.function == ":"
        if function:
            self._expect(")")
            if is_stretch or not term.function:  # an element or a label is one number already
                term = replace(term, function=function)
        elif is_stretch:
            raise mistake(self._text, first.at, "a stretch needs a function, as in mean(queue[9:])")
        self.places.setdefault(term.name_in(()), first.at)
        return term

    def _selection(self) -> Term:
        """A name, alone or with what picks from it. A stretch has the function ":" for now."""
        if self._next.kind != "name":
            raise self._unexpected("a name or a number should be here")
        name = _unquoted(self._tokens.pop().text)
        if self._next.kind == "brackets":
            token = self._tokens.pop()
            if not (found := re.fullmatch(rf"\[{_PLACE}(?:(:){_PLACE})?\]", token.text)):
                raise mistake(self._text, token.at, "write one place, as in [8], or two: [8:17]")
            return Term(name, found[2] or "at", _place(found[1]), _place(found[3]))
        is_label = self._next.text == "==" and self._tokens[-2].text.startswith(("'", '"'))
        if is_label and name not in self._variables:
            self._tokens.pop()
            return Term(name, "is", _unquoted(self._tokens.pop().text))
        return Term(name)

    def _number(self) -> float:
        if self._next.kind != "number":
            raise self._unexpected("a number should be here")
        token = self._tokens.pop()
        if math.isinf(number := float(token.text.replace("_", ""))):
            raise mistake(self._text, token.at, "this number is too large")
        return number

    def _expect(self, text: str, cause: str = "") -> None:
        if self._next.text != text:
            raise self._unexpected(cause or f"a {text} should be here")
        self._tokens.pop()

    def _only_sums(self, sign: Token, *sides: Statistic) -> None:
        if not all(side.is_mean for side in sides):
            cause = "a ratio or a quantile should stand alone on its side"
            raise mistake(self._text, sign.at, cause)

    @property
    def _next(self) -> Token:
        return self._tokens[-1]

    def _unexpected(self, cause: str) -> RaysoptError:
        return mistake(self._text, self._next.at, _REMEDIES.get(self._next.text, cause))


def _unquoted(text: str) -> str:
    return text[1:-1] if text[0] in "`'\"" else text


def _place(text: str | None) -> float | str | None:
    """A value of a series' index: a number, or else a name or a date."""
    if not text:
        return None
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)
    return float(text) if is_number else _unquoted(text)
