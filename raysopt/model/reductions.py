"""Reduces one replication's series or label to a number, such as `max(queue)` or `queue[8]`."""

import math
from typing import Any

import numpy as np

from raysopt.model.shapes import MAX_VALUES, Series, ShapeError, shape_of, slack
from raysopt.stats.terms import Term

AfterEnd = float | str | None

_REDUCTIONS: dict[str, Any] = {"max": np.max, "min": np.min, "sum": np.sum, "mean": np.mean}


def reduced(term: Term, value: Any, after_end: AfterEnd = None) -> float:
    """The term's number for one replication's output. It is NaN where that is missing."""
    is_label, is_series = isinstance(value, str), isinstance(value, Series)
    if not (is_label or is_series) and (value is None or math.isnan(value)):
        return math.nan
    if (is_label and term.function != "is") or (is_series and not term.function):
        raise ShapeError(f"{reduction_remedy(term.output, value)}.")
    if (term.function == "is") != is_label or (_has_brackets(term) and not is_series):
        needed = "a label" if term.function == "is" else "a series"
        raise ShapeError(f"{term.text} needs {needed}, but {term.output} is {shape_of(value)}.")
    if is_label:
        return float(value == term.start)
    if not is_series:
        return float(value)
    if term.function == "at":
        return float(value.at(_place(term, term.start, value), after_end)[0])
    part = _slice(term, value, after_end) if _has_brackets(term) else value
    weighted = term.function == "mean" and holds_between_events(value)
    return _reduce(term.function, part, weighted)


def _has_brackets(term: Term) -> bool:
    return term.function != "is" and (term.start is not None or term.stop is not None)


def _reduce(function: str, series: Series, weighted: bool) -> float:
    present = ~np.isnan(series.values)
    values = series.values[present]
    if not len(values):
        return 0.0 if function == "sum" and not len(present) else math.nan
    if function == "last":
        return float(values[-1])
    if weighted:
        durations = np.diff(series.index, append=series.index[-1:]).astype(float)[present]
        if durations.any():
            return float(np.average(values, weights=durations))
    return float(_REDUCTIONS[function](values))


def holds_between_events(series: Series) -> bool:
    """Whether the index has event times, and not even steps, names or days of the calendar."""
    index = series.index
    if series.index_kind == "names" or len(index) < 3:
        return False
    if series.index_kind == "dates" and (index == index.astype("datetime64[D]")).all():
        return False
    gaps = np.diff(index).astype(float)
    return bool(np.ptp(gaps) > 1e-6 * gaps[0])


def _slice(term: Term, series: Series, after_end: AfterEnd) -> Series:
    """Both ends count, as in pandas' `.loc`."""
    if not len(series.values):
        return series
    if series.index_kind == "names":
        raise ShapeError(f"{term.text} takes a range, but {term.output} is indexed by names.")
    index = series.index
    start = index[:1] if term.start is None else _place(term, term.start, series)
    stop = np.maximum(start, index[-1:]) if term.stop is None else _place(term, term.stop, series)
    if holds_between_events(series):  # the value at either end is that of the event before it
        start = np.maximum(start, index[:1])
        stop = np.minimum(stop, index[-1:]) if after_end is None else stop
        index = np.union1d(index, np.concatenate([start, stop]))
    elif after_end is not None and stop > index[-1]:
        index = np.concatenate([index, _continued(index, stop[0])])
    index = index[(index >= start - slack(start)) & (index <= stop + slack(stop))]
    return Series(index, series.at(index, after_end))


def _continued(index: np.ndarray, stop: Any) -> np.ndarray:
    """An even index, carried on up to `stop`."""
    step = index[-1] - index[-2] if len(index) > 1 else stop - index[-1]
    count = int((stop - index[-1]) / step + 1e-9)
    if count > MAX_VALUES:
        raise ShapeError(f"A range that ends at {stop} is far beyond the series. End it sooner.")
    return index[-1] + step * np.arange(1, count + 1)


def _place(term: Term, place: Any, series: Series) -> np.ndarray:
    """What stands in a term's brackets, as a value of the series' index."""
    if series.index_kind != "numbers" and not isinstance(place, str):
        place = f"{place:.15g}"  # a name such as 2, or a year
    try:
        return np.array([place], series.index.dtype if len(series.values) else object)
    except ValueError:
        raise ShapeError(
            f"In {term.text}, {place!r} is no place in {term.output}, which is {shape_of(series)}."
        ) from None


def reduction_remedy(name: str, value: Any) -> str:
    """What to write in a statistic in place of the bare name of a series or a label."""
    if isinstance(value, str):
        return f'{name} is a label, and a number is needed here: write {name} == "{value[:40]}"'
    return (
        f"{name} is a series, and a number is needed here, one from each replication: write "
        f"max({name}), min({name}), sum({name}), mean({name}), last({name}), or a place in "
        "brackets. For a share of all customers, return the counts `late` and `calls`, and write "
        "late / calls"
    )
