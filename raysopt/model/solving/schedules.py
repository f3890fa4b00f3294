"""Sequences a_1, a_2, ... as values that a job file can state."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from raysopt.errors import RaysoptError
from raysopt.model.jit import inlined
from raysopt.model.settings import Settings, whole

#: (scale, offset, exponent, ratio), for scale * (k + offset)^exponent * ratio^(k - 1).
Terms = tuple[float, float, float, float]


@inlined
def term(terms: Terms, k: int) -> float:
    """The k-th value of a schedule, from k = 1. Compiled solvers call this."""
    scale, offset, exponent, ratio = terms
    if ratio != 1.0:
        return scale * np.float64(ratio) ** (k - 1.0)  # which overflows without an error
    if exponent == 0.0:
        return scale
    # `pow` costs as much as a cheap observation, so the usual exponents avoid it.
    if exponent == -1.0:
        return scale / (k + offset)
    if exponent == -0.25:
        return scale / math.sqrt(math.sqrt(k + offset))
    return scale * np.float64(k + offset) ** exponent


def round_up(value: float) -> int:
    """The ceiling, forgiving float error: 1.05 * 20 is 21, not 22."""
    return math.ceil(value * (1 - 1e-12))


class _Schedule(Settings):
    @property
    def terms(self) -> Terms:
        raise NotImplementedError

    def __call__(self, k: int) -> float:
        with np.errstate(over="ignore"):
            return float(term(self.terms, k))

    def counts(self) -> Iterator[int]:
        """The schedule as whole numbers of at least 1, for sample sizes."""
        return (max(1, round_up(self(k))) for k in count(1))


class Constant(_Schedule):
    """The same value at every step. In a job file: the number itself.

    Args:
        value: A positive number.

    Example:
        >>> Constant(0.1)(7)
        0.1
    """

    value: float = Field(gt=0)

    def __init__(self, value: float, **others: Any) -> None:
        super().__init__(**others | {"value": value})

    @property
    def terms(self) -> Terms:
        return (self.value, 0.0, 0.0, 1.0)


class Power(_Schedule):
    """scale * (k + offset)^exponent, from k = 1.

    Args:
        scale: A positive factor, by default 1.
        exponent: Negative for a sequence that falls.
        offset: Added to k, by default 0. A large one holds the first values level.

    Example:
        >>> Power(scale=2, exponent=-1)(4)
        0.5
    """

    scale: float = Field(1.0, gt=0)
    exponent: float
    offset: float = Field(0.0, gt=-1)

    @property
    def terms(self) -> Terms:
        return (self.scale, self.offset, self.exponent, 1.0)


class Geometric(_Schedule):
    """start * ratio^(k - 1). As a sample size, it compounds on the rounded value.

    Args:
        start: The first value.
        ratio: Each value over the one before.

    Example:
        >>> Geometric(start=8, ratio=0.5)(3)
        2.0
    """

    start: float = Field(gt=0)
    ratio: float = Field(gt=0)

    @property
    def terms(self) -> Terms:
        return (self.start, 0.0, 0.0, self.ratio)

    def counts(self) -> Iterator[int]:
        size = round_up(self.start)
        while True:
            yield size
            size = round_up(size * self.ratio)


def _schedule(value: Any) -> Any:
    if isinstance(value, _Schedule):
        return value
    if not isinstance(value, dict):
        number = whole(value)
        if not isinstance(number, int | float) or not number > 0:
            raise ValueError(
                "a schedule is a positive number, {scale, exponent, offset} or {start, ratio}"
            )
        return Constant(number)
    kind = Constant if "value" in value else Geometric if {"start", "ratio"} & set(value) else Power
    try:
        return kind(**value)
    except RaysoptError as error:  # pydantic then names the setting that holds it
        raise ValueError(str(error).removesuffix(".")) from None


#: The type of a solver's setting that takes any schedule.
Schedule = Annotated[Constant | Power | Geometric, BeforeValidator(_schedule)]
