"""Tables for people to read: each number with the digits that its error supports."""

import math
import re
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import pandas as pd

_HEADINGS = {
    "ci_low": "95% interval",
    "difference_ci_low": "its 95% interval",
    "at_optimum": "at optimum",
    "off_optimum": "time off optimum",
    "effort_off_optimum": "effort off optimum",
    "failed": "failed runs",
    "crashed": "of which crashed",
    "failures": "failed obs.",
    "difference_se": "its std. error",
    "marginal_cost": "marginal cost",
}
_SHARES = ("feasible", "met", "undecided", "at_optimum", "off_optimum", "effort_off_optimum")
_HIDDEN_IF_ZERO = ("failed", "crashed", "failures")
_COMPARED = ("baseline", "best")
_MARKS = {"best": "best", "tied": "tied", "survivor": "tied"}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    #: For each column, whether it holds numbers.
    numeric: list[bool]
    #: For each cell, "best", "tied" or "".
    marks: list[list[str]]
    #: Lines for the foot of the table.
    notes: Sequence[str] = ()


def one_line(text: Any) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]+", " ", str(text))


def number(value: Any, error: float = math.nan) -> str:
    """To the second digit of its standard error, or else to four digits."""
    if pd.isna(value):
        return ""
    if isinstance(value, Integral) or math.isinf(value):
        return f"{value:,}"
    size = math.floor(math.log10(abs(value))) if value else 0
    if 1e-9 * abs(value) < error < math.inf:
        last = math.floor(math.log10(error)) - 1
        if last >= -7 and max(size, last) < 9:
            decimals = max(-last, 0)
            return f"{round(value, decimals) + 0.0:,.{decimals}f}"
        return f"{value:.{max(size - last, 1)}e}" if value else "0"
    return f"{value:,.0f}" if 3 <= size < 9 else f"{value + 0.0:.4g}"


def interval(low: float, high: float, error: float) -> str:
    if pd.isna(low) or pd.isna(high):
        return ""
    if low == -math.inf and low < high:
        return "unbounded" if high == math.inf else f"at most {number(high, error)}"
    if high == math.inf and low < high:
        return f"at least {number(low, error)}"
    return f"[{number(low, error)}, {number(high, error)}]"


def plain(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return f"{value:.7g}" if isinstance(value, float) else one_line(value)


def mark_of(verdict: Any) -> str:
    return _MARKS.get(verdict, "")


def readable(frame: pd.DataFrame, variables: Collection[str] = ()) -> Table:
    """Rounded, with an interval in one column, and without the columns that say nothing.

    `variables` are the user's own columns, which keep their names and digits.
    """
    ours = frame.drop(columns=list(variables), errors="ignore")
    columns = {
        name: list(map(plain, frame[name])) if name in variables else _cells(ours, name)
        for name in frame
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    ranks = ours.get("status", ours.get("verdict", [""] * len(frame)))
    return Table(
        [one_line(name if name in variables else _heading(name, ours)) for name in columns],
        [list(row) for row in zip(*columns.values(), strict=True)],
        [frame[name].dtype.kind in "iuf" for name in columns],
        [[mark_of(rank)] * len(columns) for rank in ranks],
    )


def _heading(name: str, frame: pd.DataFrame) -> str:
    if name not in _HEADINGS and _is_end(name, "ci_low", frame):
        return _HEADINGS["difference_ci_low"]
    return _HEADINGS.get(name, name)


def _is_end(name: str, end: str, frame: pd.DataFrame) -> bool:
    """Whether a column is that end of an interval, such as `ci_low` or `wait_ci_low`."""
    stem = name.removesuffix(end)
    return stem != name and f"{stem}ci_low" in frame and f"{stem}ci_high" in frame


def _cells(frame: pd.DataFrame, name: str) -> list[str]:
    """A column's texts, or none if another column shows it or it says nothing."""
    values = frame[name]
    estimate = "difference_" if name.startswith("difference") else ""
    is_error = name == "std_error" or _is_end(name, "se", frame)
    if is_error or _is_end(name, "ci_high", frame):
        return []
    if name in _HIDDEN_IF_ZERO and not values.any():
        return []
    if _is_end(name, "ci_low", frame):
        return _intervals(frame, name.removesuffix("ci_low"))
    if f"{name}_ci_low" in frame:
        return list(map(number, values, _errors(frame, f"{name}_")))
    if name in ("mean", "estimate", "difference") or ("output" in frame and name in _COMPARED):
        return list(map(number, values, _errors(frame, estimate)))
    if name in ("median", "gap"):  # which may be far smaller than the mean's error
        return list(map(number, values, _errors(frame, "").clip(upper=values.abs() / 10)))
    if "runs" in frame and "solver" in frame:  # elsewhere these names could be a user's outputs
        if name in _SHARES:
            return ["" if pd.isna(share) else f"{share:.1%}" for share in values]
        if name == "observations":
            values = values.round()
        if name == "seconds":
            values = values.map(_two_digits)
    if name == "difference_se":
        values = values.map(_two_digits)
    return list(map(_cell, values))


def _intervals(frame: pd.DataFrame, stem: str) -> list[str]:
    """Where there is none though there were replications, it says why."""
    errors = _errors(frame, stem)
    cells = list(map(interval, frame[f"{stem}ci_low"], frame[f"{stem}ci_high"], errors))
    counts = frame.get(f"{stem}n", frame.get("n"))
    means = frame.get(stem.removesuffix("_") or "mean")
    if counts is not None and means is not None:
        for i, (n, mean, error) in enumerate(zip(counts, means, errors, strict=True)):
            if not cells[i] and n > 1 and pd.notna(mean):
                cells[i] = f"the same in all {n:,.0f}" if error == 0 else "none"
    return cells


def _errors(frame: pd.DataFrame, stem: str) -> pd.Series:
    """The standard errors of the mean, or of what has a stem such as "difference_"."""
    for name in (f"{stem}se", "std_error"):
        if name in frame:
            return frame[name]
    return pd.Series(math.nan, frame.index)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    return number(value) if isinstance(value, Real) else plain(value)
