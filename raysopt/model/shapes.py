"""The shapes that an output can have: a number, a flag, a label, or a series with its index."""

import enum
import sys
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

#: The most values that one output of one call may have.
MAX_VALUES = 10**7
#: The most outputs that one call may have. Each column of a table is one.
MAX_OUTPUTS = 10_000
MAX_NESTING = 10
#: The most labels that one output may have in a run, and their most characters.
MAX_LABELS = MAX_LABEL_LENGTH = 10_000

FLAGS = frozenset({bool, np.bool_})
NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
_INDEX_KINDS = {"f": "numbers", "M": "dates", "O": "names"}
_AS_THEY_ARE = FLAGS | NUMBERS | {str, type(None)}


class ShapeError(Exception):
    """An output that has none of the shapes. The message says what to return instead."""


@dataclass(slots=True, eq=False)
class Series:
    """One replication's values of an output, with NaN for those that are missing.

    The index has no repeats. It holds rising floats (steps or times), rising dates, or names.
    """

    index: np.ndarray
    values: np.ndarray

    @property
    def index_kind(self) -> str:
        return _INDEX_KINDS[self.index.dtype.kind]

    def at(self, places: np.ndarray, after_end: float | str | None = None) -> np.ndarray:
        """Its values at other places of the index. Each value holds until the next.

        Beyond its end, and at a name that it lacks, it is `after_end`: a number, or "last".
        """
        outside = np.nan if after_end is None or isinstance(after_end, str) else after_end
        if not len(self.values):
            return np.full(len(places), outside)
        if self.index_kind == "names":
            known = dict(zip(self.index, self.values.tolist(), strict=True))
            return np.array([known.get(name, outside) for name in places], float)
        before = self.index.searchsorted(places + slack(places), "right") - 1
        values = np.where(before < 0, np.nan, self.values[before])
        if after_end != "last":
            values[places - slack(places) > self.index[-1]] = outside
        return values

    def __reduce__(self) -> Any:
        return Series, (self.index, self.values)


def slack(places: Any) -> Any:
    """Allows for rounding in times, so that three steps of 0.1 reach 0.3."""
    return np.timedelta64(0, "us") if places.dtype.kind == "M" else 1e-12 * np.abs(places)


@lru_cache(maxsize=8)
def steps(length: int) -> np.ndarray:
    """The index of a plain array. Series of one length share it."""
    return np.arange(length, dtype=float)


def plain_series(value: Any) -> Any:
    """A plain array of numbers as a series. Anything else is returned as it is."""
    is_plain = type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "biuf"
    if is_plain and len(value) <= MAX_VALUES:
        return Series(steps(len(value)), value.astype(float))
    return value


def shape_of(value: Any) -> str:
    """In words, the shape of an output that `named_outputs` has given."""
    if isinstance(value, Series):
        return f"a series indexed by {value.index_kind}"
    return "a label" if isinstance(value, str) else "a number"


def named_outputs(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """An output as numbers, flags, labels and series, or None where it is missing.

    A table or a dict gives one for each of its columns, named like `pop.wolves`.
    """
    if type(value) in _AS_THEY_ARE:
        yield name, value
    elif (columns := columns_of(name, value)) is not None:
        if depth >= MAX_NESTING:
            raise ShapeError(f"The output {name!r} is nested over {MAX_NESTING} deep: flatten it.")
        for column, part in columns:
            yield from named_outputs(f"{name}.{column}" if name else str(column), part, depth + 1)
    elif isinstance(value, str):
        yield name, str.__str__(value)
    elif isinstance(value, enum.Enum) and not isinstance(value, int | float):
        yield name, value.name
    elif (numbers := as_numbers(name, value)).ndim == 0:
        yield name, float(numbers)
    elif numbers.ndim == 1:
        yield name, _series(name, value, numbers)
    else:
        _check_width(name, numbers.size // max(len(numbers), 1))
        yield from named_outputs(name, dict(enumerate(np.moveaxis(numbers, 1, 0))), depth)


def columns_of(name: str, value: Any) -> list[tuple[Any, Any]] | None:
    """The parts of a dict, a named tuple or a table. None for anything else."""
    if type(value) is np.ndarray:
        return None
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        _check_width(name, len(value))
        return list(value.items())
    if not (hasattr(value, "columns") and hasattr(value, "shape")):
        return None
    _check_width(name, value.shape[1])
    _check_size(name, value.shape[0] * value.shape[1])
    table = value.to_pandas() if hasattr(value, "to_pandas") else value
    return [
        (".".join(map(str, column)) if isinstance(column, tuple) else column, part)
        for column, part in table.items()
    ]


def as_numbers(name: str, value: Any) -> np.ndarray:
    """A copy as floats. What is masked or missing becomes NaN."""
    if has_length(value):
        _check_size(name, len(value))
    try:
        array = np.asanyarray(value)
        _check_size(name, array.size)
        if array.dtype == object and not any(isinstance(item, str) for item in array.flat):
            items = [np.nan if _is_missing(item) else float(item) for item in array.flat]
            return np.array(items).reshape(array.shape)
        if array.dtype.kind in "biuf":
            return np.asarray(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise ShapeError(
        f"The output {name!r} is {repr(value)[:200]}. An output should be a number, a bool, a "
        "text, or an array, Series or DataFrame of numbers: leave the others out."
    )


def has_length(value: Any) -> bool:
    """An array without dimensions claims a length, and has none."""
    return isinstance(value, Sized) and getattr(value, "ndim", None) != 0


def _is_missing(item: Any) -> bool:
    return item is None or type(item).__name__ == "NAType"  # pandas need not be imported for this


def _check_size(name: str, size: int) -> None:
    if size > MAX_VALUES:
        raise ShapeError(
            f"The output {name!r} has {size:,} values, and one output may have {MAX_VALUES:,}. "
            "Return every tenth or hundredth step, or a summary of them."
        )


def _check_width(name: str, columns: int) -> None:
    if columns > MAX_OUTPUTS:
        raise ShapeError(
            f"The output {name or 'that was returned'!r} has {columns:,} columns or keys, and a "
            f"call may have {MAX_OUTPUTS:,} outputs. Return them as one series."
        )


def _series(name: str, given: Any, values: np.ndarray) -> Series:
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(given, pandas.Series) or not len(values):
        return Series(steps(len(values)), values)
    labels = given.index
    if isinstance(labels, pandas.RangeIndex) and (labels.start, labels.step) == (0, 1):
        return Series(steps(len(values)), values)
    if labels.nlevels > 1:
        raise ShapeError(
            f"The output {name!r} has an index of {labels.nlevels} levels. Give it one, as with "
            "`.unstack()`, or `.groupby(level=0).mean()`."
        )
    if labels.hasnans:
        raise ShapeError(f"The index of the output {name!r} has a missing value. Drop that row.")
    index = _index(labels, pandas)
    if index.dtype != object and not (index[1:] > index[:-1]).all():
        order = index.argsort(kind="stable")
        index, values = index[order], values[order]
    has_repeats = len(set(index)) < len(index) if index.dtype == object else _has_ties(index)
    if has_repeats:
        repeated = pandas.Index(index)[pandas.Index(index).duplicated()][0]
        raise ShapeError(
            f"The index of the output {name!r} has {repeated} more than once. Keep one value for "
            "each, as with `.groupby(level=0).last()`."
        )
    return Series(index, values)


def _has_ties(rising: np.ndarray) -> bool:
    return bool((rising[1:] == rising[:-1]).any())


def _index(labels: Any, pandas: Any) -> np.ndarray:
    """Durations become seconds, and dates with a time zone become UTC."""
    if isinstance(labels, pandas.PeriodIndex):
        labels = labels.to_timestamp()
    kind = labels.inferred_type
    if kind in ("datetime64", "datetime", "date"):
        dates = pandas.to_datetime(labels, utc=True).tz_localize(None)
        return dates.to_numpy("datetime64[us]", copy=True)
    if kind in ("timedelta64", "timedelta"):
        return pandas.to_timedelta(labels).total_seconds().to_numpy(float, copy=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return labels.to_numpy(float, copy=True)
    return np.array([str(label) for label in labels], object)
