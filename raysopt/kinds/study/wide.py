"""A study's table as papers print it: a row for each problem, and a column for each solver."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from raysopt.analysis.described import Entry, sign_of, solvers_of
from raysopt.analysis.exports import export
from raysopt.analysis.tables import Table, interval, mark_of, number, one_line
from raysopt.kinds.study.standings import (
    DIFFERENCE,
    INFEASIBLE,
    MOSTLY_FAILS,
    SKIPPED,
    UNEQUAL_BUDGETS,
    UNPAIRED,
)
from raysopt.stats.comparisons import TOO_FEW

_ROW_NOTES = {
    " (gap)": "Rows marked (gap) give the distance from the optimum, so lower is better.",
    " (max)": "Rows marked (max) are maximised, so higher is better.",
}
_FOOTNOTES = {
    "†": "It used gradients.",
    "‡": "The solvers had unequal budgets on this problem.",
    "§": "Some runs failed or crashed. If most did, it cannot be the best.",
    "¶": "Some answers are not shown to meet the constraints. With too many, it cannot be best.",
    "‖": "It looks worse than the best, but there are too few runs to be sure.",
}
_MEAN = ("mean", "std_error", "ci_low", "ci_high")
_LOPSIDED = 1.25


def export_wide(study: Entry, long: pd.DataFrame, format: str, reference: str | None = None) -> str:
    """`long` is the study's summary."""
    frame = wide_frame(study, long, reference)
    return export(frame, format, shown=wide_table(study, long, reference))


def wide_frame(study: Entry, long: pd.DataFrame, reference: str | None = None) -> pd.DataFrame:
    """Only the means, or the differences from `reference`."""
    value = "mean" if reference is None else "difference"
    solvers = _solvers(study, long)
    rows = [
        [problem, *(_value(cells.get(solver), value) for solver in solvers)]
        for problem, cells in _by_problem(long).items()
    ]
    return pd.DataFrame(rows, columns=["problem", *solvers])


def wide_table(study: Entry, long: pd.DataFrame, reference: str | None = None) -> Table:
    solvers, rows, marks = _solvers(study, long), [], []
    for problem, cells in _by_problem(long).items():
        own = [cells.get(solver) for solver in solvers]
        unequal = any(UNEQUAL_BUDGETS in row.get("note", "") for row in cells.values())
        gaps = reference is None and any(pd.notna(row["gap"]) for row in cells.values())
        sign = sign_of(study["problems"].get(problem, {"sense": "min"}))
        name = one_line(problem) + (" (gap)" if gaps else " (max)" if sign < 0 else "")
        rows.append([name + ("‡" if unequal else "")])
        rows[-1] += [_text(_as_gap(row, sign) if gaps else row, reference) for row in own]
        marks.append(["", *(mark_of(row and row["verdict"]) for row in own)])
    what = "Mean" if reference is None else f"Mean less that of {one_line(reference)}"
    notes = [f"{what} ± the half-width of its 95% interval, or that interval if it is lopsided."]
    notes += [text for end, text in _ROW_NOTES.items() if any(end in row[0] for row in rows)]
    if any(map(any, marks)):
        notes.append("Bold is the best, or tied with it.")
    if any(UNPAIRED in note for note in long.get("note", ())):
        notes.append("Solvers that share too few runs are compared unpaired.")
    used = "".join(cell for row in rows for cell in row)
    notes += [f"{sign} {text}" for sign, text in _FOOTNOTES.items() if sign in used]
    header = ["problem", *map(one_line, solvers)]
    return Table(header, rows, [False] + [True] * len(solvers), marks, notes)


def _solvers(study: Entry, long: pd.DataFrame) -> list[str]:
    present = set(long["solver"])
    return [solver for solver in solvers_of(study) if solver in present]


def _by_problem(long: pd.DataFrame) -> dict[str, dict[str, Mapping[str, Any]]]:
    found: dict[str, dict[str, Mapping[str, Any]]] = {}
    for row in long.to_dict("records"):
        found.setdefault(row["problem"], {})[row["solver"]] = row
    return found


def _value(row: Mapping[str, Any] | None, name: str) -> Any:
    return SKIPPED if row is None or row["verdict"] == SKIPPED else row[name]


def _as_gap(row: Mapping[str, Any] | None, sign: int) -> Mapping[str, Any] | None:
    """With the gap and its interval in place of the mean and its."""
    if row is None:
        return None
    low, high = sorted(row["gap"] + sign * (row[end] - row["mean"]) for end in _MEAN[2:])
    return {**row, "mean": row["gap"], "ci_low": low, "ci_high": high}


def _text(row: Mapping[str, Any] | None, reference: str | None) -> str:
    if row is None or row["verdict"] == SKIPPED:
        return SKIPPED
    if reference is None:
        value, error, low, high = (row[name] for name in _MEAN)
    else:
        value, error, low, high = (row[name] for name in DIFFERENCE)
    text = number(value, error) or "none"
    if pd.notna(high) and row["solver"] != reference:
        near, far = sorted([value - low, high - value])
        is_even = far <= _LOPSIDED * near < math.inf
        ends = interval(low, high, error)
        ends = ends if ends.startswith("[") else f"({ends})"
        text += f" ± {number(far, error)}" if is_even else f" {ends}"
    applies = {
        "†": row.get("gradients"),
        "§": row["failed"] or row["verdict"] == MOSTLY_FAILS,
        "¶": row.get("feasible", 1) < 1 or row["verdict"] == INFEASIBLE,
        "‖": row["verdict"] == TOO_FEW,
    }
    return text + "".join(sign for sign, holds in applies.items() if holds)
