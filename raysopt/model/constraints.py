"""A problem's constraints, sorted into those on variables and the limits on outputs."""

import difflib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysopt.errors import RaysoptError, within
from raysopt.model.expressions import Parser, Token, mistake
from raysopt.model.limits import Limit
from raysopt.model.spaces.linear import Linear
from raysopt.model.spaces.space import Space
from raysopt.stats.statistic import Statistic

MAX_CONSTRAINTS = 1000


def read_constraints(texts: Sequence[str], space: Space) -> tuple[Linear | None, tuple[Limit, ...]]:
    if len(texts) > MAX_CONSTRAINTS:
        raise RaysoptError(f"A problem may have {MAX_CONSTRAINTS:,} constraints: give fewer.")
    rows: list[tuple[str, np.ndarray, float, float]] = []
    limits: list[Limit] = []
    for i, text in enumerate(texts):
        with within(i):
            parser = Parser(text, space.names)
            comparisons = parser.comparisons()
            on_variables = _is_on_variables(text, parser.places, space)
            for left, relation, right in comparisons:
                side, sign, bound = _against_a_number(text, left, relation, right)
                if on_variables:
                    rows.append(_row(text, side, relation, sign, bound, space))
                    continue
                _check_limit(text, side, relation, parser.places, space)
                own = text if len(comparisons) == 1 else f"{left.text} {relation.text} {right.text}"
                limits.append(Limit(own, replace(side, sign=sign), bound))
    return Linear(space, *zip(*rows, strict=True)) if rows else None, tuple(limits)


def _is_on_variables(text: str, places: dict[str, int], space: Space) -> bool:
    if not places:
        raise mistake(text, 0, "it names no variable or output")
    others = [name for name in places if name not in space.names]
    if others and len(others) < len(places):
        cause = (
            f"{_no_variable(others[0], space)} A constraint is on variables or on outputs. To mix "
            "them, return the whole quantity from the simulator"
        )
        raise mistake(text, places[others[0]], cause)
    for name in places:
        if not others and not space.is_quantity(name):
            raise mistake(
                text, places[name], f"{name} is no quantity. Use a `feasible` rule for it"
            )
    return not others


def _no_variable(name: str, space: Space) -> str:
    close = difflib.get_close_matches(name, space.names, n=1)
    return f"{name} is not a variable." + "".join(f" Did you mean {other}?" for other in close)


def _against_a_number(
    text: str, left: Statistic, relation: Token, right: Statistic
) -> tuple[Statistic, float, float]:
    """The comparison as `sign * (side - bound) <= 0`."""
    sign = -1.0 if relation.text == ">=" else 1.0
    if left.is_number and not right.is_number:
        left, right, sign = right, left, -sign
    if right.is_number:
        return left, sign, right.sum.constant
    if not (left.is_mean and right.is_mean):
        raise mistake(text, relation.at, "a ratio or a quantile should be compared with a number")
    difference = left.sum.plus(right.sum, -1)
    return replace(left, sum=difference, text=f"{left.text} - ({right.text})"), sign, 0.0


def _row(
    text: str, side: Statistic, relation: Token, sign: float, bound: float, space: Space
) -> tuple[str, np.ndarray, float, float]:
    if not side.is_mean:
        cause = "a constraint on variables should be linear. For others, give a `feasible` rule"
        raise mistake(text, max(text.find("/"), 0), cause)
    by_name = {term.name_in(()): weight for term, weight in side.sum.weights.items()}
    weights = np.array([by_name.get(name, 0.0) for name in space.names])
    bound -= side.sum.constant
    if relation.text == "==":
        return text, weights, bound, bound
    return (text, weights, -np.inf, bound) if sign > 0 else (text, weights, bound, np.inf)


def _check_limit(
    text: str, side: Statistic, relation: Token, places: dict[str, int], space: Space
) -> None:
    if relation.text == "==":
        cause = _no_variable(next(iter(places)), space)
        raise mistake(text, relation.at, f"{cause} An output is never exactly equal: use <= or >=")
    if not side.terms:
        raise mistake(text, relation.at, "it compares two numbers")
