"""What a user can declare of a simulator's output."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from raysopt.errors import RaysoptError, within
from raysopt.stats.known import Known
from raysopt.stats.terms import Term


@dataclass(frozen=True, kw_only=True)
class Output:
    """What raysopt cannot know of an output. Its arguments are the attributes below, all optional.

    Example:
        >>> outputs = {"loss": Output(lower=0, upper=500), "wages": Output(deterministic=True)}
        >>> outputs["loss"].upper
        500
    """

    #: Bounds that no observation passes. An interval then allows for values up to them.
    lower: float | None = None
    upper: float | None = None
    #: Whether it follows from the variables alone, with no noise.
    deterministic: bool = False
    #: What a series is once it has ended: its "last" value, or a number.
    after_end: Literal["last"] | float | None = None
    #: The standard error of measured data: a number, or a share of the value such as "10%".
    error: float | str | None = None

    def __post_init__(self) -> None:
        for key, (holds, wanted) in _CHECKS.items():
            value = getattr(self, key)
            if value is not None and not holds(value):
                with within(key):
                    raise RaysoptError(f"{key} should be {wanted}, not {value!r}.")
        if self.bounds[0] >= self.bounds[1]:
            raise RaysoptError("An output's lower bound should be below its upper one.")

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and the upper bound, infinite where there is none."""
        lower = -math.inf if self.lower is None else float(self.lower)
        return lower, math.inf if self.upper is None else float(self.upper)


def declared(term: Term, outputs: Mapping[str, Output], deterministic: bool) -> Known:
    """What the declarations say of a term. It has the bounds of its series, unless it is a sum."""
    output = outputs.get(term.text) or outputs.get(term.output)
    known = Known(deterministic=deterministic, is_flag=term.function == "is")
    if output is None:
        return known
    known = known._replace(deterministic=deterministic or output.deterministic)
    if term.function in ("is", "sum") and term.text not in outputs:
        return known
    return known._replace(lower=output.bounds[0], upper=output.bounds[1])


def after_end_of(name: str, outputs: Mapping[str, Output]) -> float | str | None:
    """What is declared of a table `pop` holds for its columns, such as `pop.wolves`."""
    while name and name not in outputs:
        name = name.rpartition(".")[0]
    return outputs[name].after_end if name in outputs else None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _is_error(value: Any) -> bool:
    if isinstance(value, str) and re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value):
        value = float(value.replace("%", ""))
    return _is_number(value) and 0 < value < math.inf


_CHECKS: dict[str, tuple[Any, str]] = {
    "lower": (_is_number, "a number"),
    "upper": (_is_number, "a number"),
    "deterministic": (lambda value: isinstance(value, bool), "True or False"),
    "after_end": (lambda value: _is_number(value) or value == "last", '"last" or a number'),
    "error": (_is_error, 'a positive number, or a share such as "10%"'),
}
