"""A space of named variables of mixed kinds. Its simulator gets a dict."""

import math
from collections.abc import Iterable
from numbers import Real as Number
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.spaces import Space


class Real:
    """A number between two bounds, searched on a log scale if `log` is set."""

    def __init__(self, lower: float, upper: float, log: bool = False) -> None:
        self.lower, self.upper, self.log = lower, upper, log
        if not (isinstance(lower, Number) and isinstance(upper, Number) and lower < upper):
            raise RaysoptError(f"{self!r} needs two numbers, the lower one first.")
        if log and not (lower > 0 and math.isfinite(upper)):
            raise RaysoptError(f"{self!r} needs finite bounds above 0 for its log scale.")

    def __repr__(self) -> str:
        return f"Real({self.lower!r}, {self.upper!r}{', log=True' if self.log else ''})"


class Integer:
    """A whole number between two inclusive bounds."""

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper
        whole = all(isinstance(v, Number) and np.floor(float(v)) == v for v in (lower, upper))
        if not (whole and lower <= upper):
            raise RaysoptError(f"{self!r} needs two whole numbers, the lower one first.")

    def __repr__(self) -> str:
        return f"Integer({self.lower!r}, {self.upper!r})"


class Choice:
    """One of several options, in no order. It is stored as its index."""

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | set) or not np.iterable(options):
            raise RaysoptError(f"Choice needs a list of options, not {options!r}.")
        self.options = [o.item() if isinstance(o, np.generic) else o for o in options]
        self.labels = [_label(option) for option in self.options]
        if not self.options or len(set(map(str, self.labels))) < len(self.options):
            raise RaysoptError(f"{self!r} needs at least one option, and no two alike.")
        self.lower, self.upper = 0, len(self.options) - 1

    def index(self, value: Any) -> int | None:
        """The place of an option, also when given as text that differs only in letter case."""
        text = str(_label(value)).strip()
        for same in (
            lambda label: label == _label(value),
            lambda label: str(label) == text,
            lambda label: str(label).casefold() == text.casefold(),
        ):
            found = [i for i, label in enumerate(self.labels) if same(label)]
            if len(found) == 1:
                return found[0]
        return None

    def __repr__(self) -> str:
        return f"Choice({self.labels!r})"


def _label(option: Any) -> Any:
    """What stands for an option in stored results."""
    if option is None or isinstance(option, str | Number | np.bool_):
        return option
    return getattr(option, "__name__", None) or str(option)


class Variables(Space):
    """`Variables(s=Real(0, 2000), n=Integer(1, 9), rule=Choice(["fifo", "edd"]))`."""

    dtype = None

    def __init__(self, /, **variables: Real | Integer | Choice) -> None:
        if not variables:
            raise RaysoptError("Variables needs at least one, such as Variables(s=Real(0, 1)).")
        for name, variable in variables.items():
            if not isinstance(variable, Real | Integer | Choice):
                raise RaysoptError(f"{name} should be a Real, Integer or Choice, not {variable!r}.")
        self.variables = variables
        kinds = list(variables.values())
        integer = [not isinstance(v, Real) for v in kinds]
        super().__init__([v.lower for v in kinds], [v.upper for v in kinds], integer, [*variables])
        #: Which coordinates are a Choice's index, and so have no order.
        self.unordered = np.array([isinstance(v, Choice) for v in kinds])
        self._log = np.array([isinstance(v, Real) and v.log for v in kinds])
        self._log_width = np.log(self.upper[self._log] / self.lower[self._log])
        self._readers = [_reader(v) for v in kinds]

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        units, log = super().to_unit(points), self._log
        units[..., log] = np.log(points[..., log] / self.lower[log]) / self._log_width
        return units

    def from_unit(self, units: np.ndarray) -> np.ndarray:
        points, log = super().from_unit(units), self._log
        points[..., log] = self.lower[log] * np.exp(units[..., log].clip(0, 1) * self._log_width)
        return self.project(points)

    def decode(self, x: np.ndarray) -> dict[str, Any]:
        return self.decode_rows(np.asarray(x)[None])[0]

    def plain(self, x: np.ndarray) -> dict[str, Any]:
        return {name: _label(value) for name, value in self.decode(x).items()}

    def decode_rows(self, points: np.ndarray) -> list[dict[str, Any]]:
        columns = [map(read, c) for read, c in zip(self._readers, points.T.tolist(), strict=True)]
        return [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]

    def coordinate(self, i: int, value: Any) -> float:
        variable = self.variables[self.names[i]]
        if not isinstance(variable, Choice):
            return super().coordinate(i, value)
        index = variable.index(value)
        if index is None:
            raise RaysoptError(
                f"{self.names[i]} should be one of {variable.labels}, not {value!r}."
            )
        return index

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        for entry, variable in zip(description["variables"], self.variables.values(), strict=True):
            if isinstance(variable, Choice):
                entry.update(type="choice", options=variable.labels)
            elif isinstance(variable, Real) and variable.log:
                entry.update(log=True)
        return description

    def __repr__(self) -> str:
        return f"Variables({', '.join(f'{k}={v!r}' for k, v in self.variables.items())})"


def _reader(variable: Real | Integer | Choice) -> Any:
    if isinstance(variable, Choice):
        return dict(enumerate(variable.options)).__getitem__  # 1.0 finds the key 1
    return int if isinstance(variable, Integer) else float
