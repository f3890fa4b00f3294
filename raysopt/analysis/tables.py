"""Tables as CSV, Markdown, LaTeX and HTML. Whatever a label holds, it stays text."""

import html
import json
import math
import re
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import pandas as pd

from raysopt.errors import unknown

_HEADINGS = {
    "ci_low": "95% interval",
    "at_optimum": "at optimum",
    "off_optimum": "time off optimum",
    "effort_off_optimum": "effort off optimum",
    "failed": "failed runs",
    "failures": "failed obs.",
    "difference_se": "its std. error",
}
_SHARES = ("at_optimum", "off_optimum", "effort_off_optimum")


class Table(NamedTuple):
    """A table for people to read."""

    header: list[str]
    rows: list[list[str]]
    #: For each column, whether it holds numbers.
    numeric: list[bool]
    #: For each row, "best", "tied" or "".
    marks: list[str]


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
            return f"{round(value, max(-last, 0)) + 0.0:,.{max(-last, 0)}f}"
        return f"{value:.{max(size - last, 1)}e}" if value else "0"
    return f"{value:,.0f}" if 3 <= size < 9 else f"{value + 0.0:.4g}"


def readable(frame: pd.DataFrame, variables: Any = ()) -> Table:
    """Rounded, with an interval in one column, and without the columns that say nothing.

    `variables` are the user's own columns, which keep their names and digits.
    """
    ours = frame.drop(columns=list(variables), errors="ignore")
    errors = ours.get("std_error", (frame["ci_high"] - frame["ci_low"]) / 4)
    columns = {}
    for name, values in frame.items():
        if name in variables:
            columns[name] = [plain(value) for value in values]
        elif name in ("std_error", "ci_high") or (
            name in ("failed", "failures") and not values.any()
        ):
            continue
        elif name == "ci_low":
            ends = zip(values, frame["ci_high"], errors, strict=True)
            columns[name] = [
                "" if pd.isna(a) else f"[{number(a, e)}, {number(b, e)}]" for a, b, e in ends
            ]
        elif name in ("median", "gap"):  # which may be far smaller than the mean's error
            columns[name] = [
                number(v, min(e, abs(v) / 10)) for v, e in zip(values, errors, strict=True)
            ]
        elif name in ("mean", "estimate", "difference"):
            own = ours.get("difference_se", errors) if name == "difference" else errors
            columns[name] = [number(*pair) for pair in zip(values, own, strict=True)]
        else:
            columns[name] = [_cell(name, value) for value in values]
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    marks = ours.get("verdict", ours.get("status", [""] * len(frame)))
    return Table(
        [one_line(name if name in variables else _HEADINGS.get(name, name)) for name in columns],
        [list(row) for row in zip(*columns.values(), strict=True)],
        [pd.api.types.is_numeric_dtype(frame[name]) for name in columns],
        [{"best": "best", "tied": "tied", "survivor": "tied"}.get(mark, "") for mark in marks],
    )


def plain(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return f"{value:.7g}" if isinstance(value, float) else one_line(value)


def _cell(name: Any, value: Any) -> str:
    if not isinstance(value, Real) or pd.isna(value):
        return plain(value)
    if name in _SHARES:
        return f"{value:.1%}"
    if name in ("seconds", "difference_se"):
        return number(float(f"{value:.2g}"))
    return number(round(float(value)) if name == "observations" else value)


def to_csv(frame: pd.DataFrame) -> str:
    """Every digit. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def guarded(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if risky else value

    frame = frame.rename(columns=guarded)
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].map(guarded)
    return frame.to_csv(index=False, lineterminator="\n")


def to_json(frame: pd.DataFrame) -> str:
    """Every digit, which pandas' own writer does not keep. What is not finite is null."""
    cells = frame.astype(object).where(frame.notna() & ~frame.isin([math.inf, -math.inf]), None)
    return json.dumps(cells.to_dict("records"), indent=1, default=str)


def _markdown(table: Table) -> str:
    def line(cells: list[str], bold: str = "") -> str:
        escaped = (re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", cell).strip() for cell in cells)
        return "| " + " | ".join(f"**{c}**" if bold and c else c for c in escaped) + " |\n"

    rule = "|" + "|".join("---:" if right else ":---" for right in table.numeric) + "|\n"
    return line(table.header) + rule + "".join(map(line, table.rows, table.marks))


_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {c: "{" + c + "}" for c in "[]*"}  # a row's end would take these for its own options
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def _latex(table: Table) -> str:
    def cell(text: str, numeric: bool, bold: str) -> str:
        text = text.translate(_LATEX)
        text = re.sub(r"(?<!e)-(?=\d)", "$-$", text) if numeric else text
        return rf"\textbf{{{text}}}" if bold and text else text

    def line(cells: list[str], bold: str = "") -> str:
        return " & ".join(cell(*c, bold) for c in zip(cells, table.numeric, strict=True)) + r" \\"

    columns = "".join("r" if right else "l" for right in table.numeric)
    head = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(table.header), r"\midrule"]
    foot = [r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join([*head, *map(line, table.rows, table.marks), *foot])


def to_html(table: Table) -> str:
    """Plain enough for a notebook's own style."""

    def line(cells: list[str], tag: str, bold: str = "") -> str:
        weight = ";font-weight:bold" if bold else ""
        return "".join(
            f'<{tag} style="text-align:{"right" if right else "left"}{weight}">'
            # A notebook would typeset what stands between two dollars in one element.
            f"{html.escape(cell).replace('$', '<span>$</span>')}</{tag}>"
            for cell, right in zip(cells, table.numeric, strict=True)
        )

    body = "".join(
        f"<tr>{line(r, 'td', m)}</tr>" for r, m in zip(table.rows, table.marks, strict=False)
    )
    return f"<table><thead><tr>{line(table.header, 'th')}</tr></thead><tbody>{body}</tbody></table>"


_WRITERS: dict[str, Callable[[Table], str]] = {"markdown": _markdown, "latex": _latex}
#: Each format's file ending.
FORMATS = {"csv": "csv", "markdown": "md", "latex": "tex"}


def export(frame: pd.DataFrame, format: str, variables: Any = ()) -> str:
    format = str(format).lower()
    if format not in FORMATS:
        raise unknown("table format", format, FORMATS)
    return to_csv(frame) if format == "csv" else _WRITERS[format](readable(frame, variables))
