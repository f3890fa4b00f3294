"""Reads the data to be fitted: a dict, a table or its file."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from raysopt.errors import RaysoptError
from raysopt.inputs.numbers import FLAG_WORDS
from raysopt.inputs.tables import read_table
from raysopt.model.shapes import Series, ShapeError, as_numbers, named_outputs

MAX_SERIES, MAX_VALUES = 200, 100_000
#: What the column is called that says when each row was measured.
_TIME = re.compile(
    r"(index|t|time|step|tick|date|datetime|timestamp|period|generation"
    r"|minute|hour|day|week|month|quarter|year)\s*([(\[].*)?"
)
_DATE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}(\1\d{1,4})?([ T].*)?")
_WITH_MONTH_NAME = re.compile(r"\s*(\d{1,2}\W+[A-Za-z]{3,9}|[A-Za-z]{3,9}\W+\d{1,2})\W+\d{2,4}.*")


@dataclass(frozen=True, eq=False)
class Datum:
    """What was measured of one output. Gaps are left out."""

    name: str
    values: np.ndarray
    #: For a series: the place of each value, as in `Series`, but with repeats allowed.
    index: np.ndarray | None = None
    #: The length with its gaps, if it came without an index, so that its places are positions.
    length: int | None = None
    #: For a label or a flag.
    category: str | bool | None = None


@dataclass(frozen=True)
class Data:
    items: list[Datum]
    #: A table's first column, if it could be the index, and the other columns with that index.
    first: str | None = None
    indexed: list[Datum] = field(default_factory=list)

    @property
    def size(self) -> int:
        return sum(len(item.values) for item in self.items)

    @property
    def digest(self) -> str:
        parts = [
            (d.name, d.values.tolist(), None if d.index is None else d.index.tolist(), d.category)
            for d in self.items
        ]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def read_data(given: Any) -> Data:
    if isinstance(given, pd.Series) and isinstance(given.name, str):
        given = {given.name: given}
    try:
        if isinstance(given, Mapping):
            data = Data(_sorted(_named("", given)))
        elif isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
            data = _from_table(given)
        else:
            raise RaysoptError(
                "data should be a dict such as {'cases': [3, 8, 21]}, which names each output, or "
                f"a table or its file, not {repr(given)[:80]}."
            )
    except ShapeError as error:
        raise RaysoptError(str(error).replace("The output", "The data's", 1)) from None
    if not data.items:
        raise RaysoptError("The data have no values. Give some for an output of the simulator.")
    if len(data.items) > MAX_SERIES or data.size > MAX_VALUES:
        raise RaysoptError(
            f"The data have {data.size:,} values of {len(data.items):,} outputs, and may have "
            f"{MAX_VALUES:,} of {MAX_SERIES}. Average them over longer stretches."
        )
    return data


def _sorted(items: Iterator[Datum]) -> list[Datum]:
    """The order in which data are given must not change the result."""
    return sorted((item for item in items if len(item.values)), key=lambda item: item.name)


def _named(name: str, value: Any) -> Iterator[Datum]:
    if isinstance(value, Mapping) and name and all(map(_is_time, value)):
        value = pd.Series(value)
    if isinstance(value, pd.DataFrame):
        value = dict(_with_index(value).items())
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _named(f"{name}.{key}" if name else str(key), part)
    elif isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(len(value))):
        yield _series(name, value, _places(name, value.index))
    else:
        for part, output in named_outputs(name, value):
            yield _datum(part, output)


def _is_time(key: Any) -> bool:
    return isinstance(key, Real | date) or bool(_DATE.fullmatch(str(key)))


def _datum(name: str, output: Any) -> Datum:
    if isinstance(output, Series):
        return _series(name, output.values, output.index, len(output.values))
    if isinstance(output, str | bool | np.bool_):
        return Datum(name, np.ones(1), category=output if isinstance(output, str) else bool(output))
    return Datum(name, _series(name, [output], np.zeros(1)).values)


def _series(name: str, given: Any, index: np.ndarray, length: int | None = None) -> Datum:
    if text := next((cell for cell in given if isinstance(cell, str) and cell), None):
        raise RaysoptError(
            f"The data's {name!r} holds text, such as {text[:40]!r}, and a series needs numbers. "
            "Leave it out, or leave a gap where nothing was measured."
        )
    values = as_numbers(name, given)
    if np.isinf(values).any():
        raise RaysoptError(f"The data's {name!r} has an infinite value. Leave a gap there.")
    order = index.argsort(kind="stable")
    order = order[~np.isnan(values[order])]
    return Datum(name, values[order], index[order], length)


def _places(name: str, labels: pd.Index) -> np.ndarray:
    """An index in the form that a simulator's would get."""
    if labels.hasnans:
        raise RaysoptError(f"A value of the data's {name!r} has no time. Fill it in, or drop it.")
    if len(labels) and all(isinstance(x, str) and _DATE.fullmatch(x) for x in labels):
        labels = _dates(labels)
    elif all(isinstance(x, str) and _WITH_MONTH_NAME.fullmatch(x) for x in labels):
        dates = pd.to_datetime(labels, format="mixed", errors="coerce", utc=True)
        labels = labels if dates.hasnans else dates
    codes, distinct = labels.factorize()
    [(_, known)] = named_outputs(name, pd.Series(np.arange(len(distinct)), distinct))
    return known.index[known.values.argsort()][codes]


def _dates(texts: pd.Index) -> pd.Index:
    """Day and month may stand in either order, if only one order gives dates that rise."""
    if re.match(r"\s*\d{4}", texts[0]):
        forms: list[dict[str, Any]] = [{"yearfirst": True}]
    else:
        forms = [{"dayfirst": True}, {"dayfirst": False}]
    readings: list[pd.Index] = []
    for form in forms:
        dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True, **form)
        first = [int(re.split(r"\D", text.strip())[0]) for text in texts]
        part = dates.year if "yearfirst" in form else dates.day if form["dayfirst"] else dates.month
        if list(part) == first and not any(dates.equals(other) for other in readings):
            readings.append(dates)
    rising = [dates for dates in readings if dates.is_monotonic_increasing] or readings
    if len(rising) != 1:
        fault = "could have the day or the month first" if rising else "are not all dates"
        raise RaysoptError(
            f"The data's times, from {texts[0]!r} on, {fault}. Write them as in 2024-03-31."
        )
    return rising[0]


def _from_table(source: Any) -> Data:
    frame = source if isinstance(source, pd.DataFrame) else _read(source)
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise RaysoptError(f"The data have two columns called {name}. Keep one.")
    if [str(name).lower() for name in frame] in (["output", "value"], ["name", "value"]):
        return _from_table(frame.set_index(frame.columns[0]).T.reset_index(drop=True))
    frame = _with_index(frame)
    if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name:
        return Data(_sorted(_indexed(frame)))
    if len(frame) == 1:
        cells = frame.astype(object).iloc[0].items()
        row = {name: FLAG_WORDS.get(str(cell).lower(), cell) for name, cell in cells}
        return Data(_sorted(_named("", row)))
    if frame.shape[1] == 1 and frame.dtypes.iloc[0].kind in "OM":
        raise RaysoptError(
            "The data have a column of times or names, and no values. Add a column for an output."
        )
    items = _sorted(_named("", dict(frame.items())))
    if frame.shape[1] < 2 or not frame.iloc[:, 0].is_monotonic_increasing:
        return Data(items)
    first = frame.columns[0]
    return Data(items, str(first), _sorted(_indexed(frame.set_index(first))))


def _read(source: Any) -> pd.DataFrame:
    table = read_table(source)
    if not any(table.header):
        raise RaysoptError(f"{table.name} has no header. Name each column as its output is named.")
    frame = table.frame()
    if not table.header[0] and _time_of(frame) is None:  # an index, as pandas saves it
        index = replace(table, header=["index"]).frame()["index"]
        if list(index) != list(range(len(index))):
            frame.insert(0, "index", index)
    return frame


def _indexed(frame: pd.DataFrame) -> Iterator[Datum]:
    for name, column in frame.items():
        column = column[column.notna()]
        yield _series(str(name), column, _places(str(name), column.index))


def _time_of(frame: pd.DataFrame) -> Any:
    """The column that says when or where: by its name, or because it holds dates or names."""
    named = [name for name in frame if _TIME.fullmatch(str(name).strip().lower())]
    texts = [name for name, column in frame.items() if column.dtype.kind in "OM"]
    return next(iter(named + (texts if len(frame) > 1 else [])), None)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.infer_objects()
    time = _time_of(frame)
    if time is None or frame.index.name or frame.index.dtype.kind != "i" or frame.shape[1] == 1:
        return frame
    return frame.set_index(time).rename_axis("time")
