"""A space of named variables of mixed kinds. Its simulator gets a dict."""

import math
from collections.abc import Iterable
from functools import partial
from numbers import Real as Number
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.spaces.space import ROUNDING, Space, abridged


class Real:
    """A number between two bounds.

    Args:
        lower: Its least value.
        upper: Its greatest. Equal bounds pin it.
        log: Whether it is searched on a log scale.
        step: If given, it takes only the values `lower + k * step`.

    Example:
        >>> Real(0, 1, step=0.05)
        Real(0, 1, step=0.05)
    """

    def __init__(
        self, lower: float, upper: float, log: bool = False, *, step: float | None = None
    ) -> None:
        self.lower, self.upper, self.log, self.step = lower, upper, log, step
        numbers = isinstance(lower, Number) and isinstance(upper, Number)
        if not (numbers and (lower < upper or (lower == upper and math.isfinite(lower)))):
            raise RaysoptError(f"{self!r} needs two numbers, the lower one first.")
        _check_scale(self)

    def __repr__(self) -> str:
        return _described(self)


class Integer:
    """A whole number between two inclusive bounds.

    Args:
        lower: Its least value.
        upper: Its greatest.
        log: Whether it is searched on a log scale.
        step: If given, it takes only the values `lower + k * step`.

    Example:
        >>> Integer(1, 4096, log=True)
        Integer(1, 4096, log=True)
    """

    def __init__(
        self, lower: float, upper: float, log: bool = False, *, step: int | None = None
    ) -> None:
        self.lower, self.upper, self.log, self.step = lower, upper, log, step
        if not (_is_whole(lower) and _is_whole(upper) and lower <= upper):
            raise RaysoptError(f"{self!r} needs two whole numbers, the lower one first.")
        if step is not None and not _is_whole(step):
            raise RaysoptError(f"{self!r} needs a whole number as its step.")
        _check_scale(self)

    def __repr__(self) -> str:
        return _described(self)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Number) and np.floor(float(value)) == float(value)


def _check_scale(variable: Real | Integer) -> None:
    lower, upper, step = variable.lower, variable.upper, variable.step
    if variable.log and not (lower > 0 and math.isfinite(upper)):
        raise RaysoptError(f"{variable!r} needs finite bounds above 0 for its log scale.")
    if step is None:
        return
    if variable.log:
        raise RaysoptError(f"{variable!r} can have a log scale or a step, but not both.")
    if not (isinstance(step, Number) and 0 < step < math.inf and math.isfinite(upper - lower)):
        raise RaysoptError(f"{variable!r} needs finite bounds, and a step above 0.")
    if step < 1e-9 * max(abs(lower), abs(upper)):
        raise RaysoptError(f"{variable!r} has too fine a step for its bounds: leave it out.")


def _described(variable: Real | Integer) -> str:
    log = ", log=True" if variable.log else ""
    step = "" if variable.step is None else f", step={variable.step!r}"
    return f"{type(variable).__name__}({variable.lower!r}, {variable.upper!r}{log}{step})"


class Choice:
    """One of several options, in no order. It is stored as its index.

    Args:
        options: What the simulator may get: texts, numbers or any other objects.

    Example:
        >>> Variables(rule=Choice(["fifo", "edd"])).size
        2
    """

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | set) or not np.iterable(options):
            raise RaysoptError(f"Choice needs a list of options, not {options!r}.")
        self.options = [o.item() if isinstance(o, np.generic) else o for o in options]
        self.labels = [_label(option) for option in self.options]
        if not self.options or len(set(map(str, self.labels))) < len(self.options):
            raise RaysoptError(f"{self!r} needs at least one option, and no two alike.")
        self.lower, self.upper, self.log, self.step = 0, len(self.options) - 1, False, None

    def index(self, value: Any) -> int | None:
        """The place of an option, also when given as text that differs only in letter case."""
        text = str(_label(value)).strip()
        for same in (
            lambda label: label == _label(value),
            lambda label: str(label) == text,
            lambda label: str(label).casefold() == text.casefold(),
            lambda label: _is_number(label) and _is_number(value) and _is_close(label, value),
        ):
            found = [i for i, label in enumerate(self.labels) if same(label)]
            if len(found) == 1:
                return found[0]
        return None

    def __repr__(self) -> str:
        return f"Choice([{abridged(map(repr, self.labels))}])"


def _is_number(value: Any) -> bool:
    return isinstance(value, Number) and abs(value) < 1e300  # type: ignore[operator]


def _is_close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=ROUNDING)


def _label(option: Any) -> Any:
    """What stands for an option in stored results."""
    if option is None or isinstance(option, str | Number | np.bool_):
        return option
    return getattr(option, "__name__", None) or str(option)


class Variables(Space):
    """A space of named variables. The simulator gets a point as a dict.

    Args:
        **variables: A `Real`, an `Integer` or a `Choice` for each name.

    Example:
        >>> space = Variables(stock=Real(0, 2000), staff=Integer(1, 9), rule=Choice(["a", "b"]))
        >>> space.dimension
        3
    """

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
        self.unordered = np.array([isinstance(v, Choice) for v in kinds])
        for i, v in enumerate(kinds):
            if isinstance(v, Choice) and all(map(_is_number, v.options)):
                self.numbers[i] = np.array(v.options, float)
        self._readers = [_reader(v) for v in kinds]

        self._stepped = [i for i, v in enumerate(kinds) if v.step is not None]
        self.step[self._stepped] = [kinds[i].step for i in self._stepped]
        for i in self._stepped:
            steps = math.floor(round((self.upper[i] - self.lower[i]) / self.step[i], 6))
            self.upper[i] = self._on_step(i, steps)

        self.log = np.array([v.log and v.lower < v.upper for v in kinds], bool)
        self._log_lower = (self.lower - self.step / 2)[self.log]
        self._log_width = np.log((self.upper + self.step / 2)[self.log] / self._log_lower)

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        units, log = super().to_unit(points), self.log
        units[..., log] = np.log(points[..., log] / self._log_lower) / self._log_width
        return units

    def from_unit(self, units: np.ndarray) -> np.ndarray:
        points, log = super().from_unit(units), self.log
        points[..., log] = self._log_lower * np.exp(units[..., log].clip(0, 1) * self._log_width)
        return self.project(points)

    def project(self, points: np.ndarray) -> np.ndarray:
        nearest = super().project(points)
        for i in self._stepped:
            inside = np.clip(points[..., i], self.lower[i], self.upper[i])
            nearest[..., i] = self._on_step(i, np.rint((inside - self.lower[i]) / self.step[i]))
        return nearest

    def contains(self, points: np.ndarray) -> np.ndarray:
        inside = super().contains(points)
        return inside & (self.project(points) == points).all(axis=-1) if self._stepped else inside

    def _on_step(self, i: int, steps: Any) -> Any:
        """Three steps of 0.1 are 0.3, as a person would write it, and not 0.30000000000000004."""
        digits = max(_decimals(self.lower[i]), _decimals(self.step[i]))
        value = self.lower[i] + steps * self.step[i]
        return np.round(value, digits) + 0.0 if digits < 15 else value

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
            number = super().coordinate(i, value)
            return number if variable.step is None else self._snapped(i, number)
        index = variable.index(value)
        if index is None:
            options = abridged(map(repr, variable.labels))
            raise RaysoptError(f"{self.names[i]} should be one of [{options}], not {value!r}.")
        return index

    def _snapped(self, i: int, number: float) -> float:
        steps = (number - self.lower[i]) / self.step[i]
        if abs(steps - round(steps)) > 1e-6:
            raise RaysoptError(
                f"{self.names[i]} goes from {self.lower[i]:g} in steps of {self.step[i]:g}, "
                f"so it cannot be {number:.15g}."
            )
        return float(self._on_step(i, round(steps)))

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        for entry, variable in zip(description["variables"], self.variables.values(), strict=True):
            if isinstance(variable, Choice):
                entry.update(type="choice", options=variable.labels)
            elif variable.log:
                entry.update(log=True)
            elif variable.step is not None:
                entry.update(step=float(variable.step))
        return description

    def __repr__(self) -> str:
        return f"Variables({abridged(f'{k}={v!r}' for k, v in self.variables.items())})"


def _reader(variable: Real | Integer | Choice) -> Any:
    if isinstance(variable, Choice):
        return dict(enumerate(variable.options)).__getitem__  # 1.0 finds the key 1
    if isinstance(variable, Real):
        return float
    if all(float(bound) == bound for bound in (variable.lower, variable.upper)):
        return int
    return partial(_within, variable.lower, variable.upper)


def _within(lower: Any, upper: Any, value: float) -> int:
    """As a double, a bound beyond 2^53 may be rounded outwards."""
    return int(min(max(int(value), lower), upper))


def _decimals(number: float) -> int:
    return len(np.format_float_positional(number).partition(".")[2])
