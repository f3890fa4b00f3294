"""Results as text."""

import math
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from raysopt.errors import RaysoptError

if TYPE_CHECKING:
    from raysopt.analysis.results import Results

_MOST_ROWS = 200


def print_results(results: "Results", csv: bool, json: bool, summary: Any = None) -> None:
    from raysopt.analysis.tables import to_csv, to_json

    if csv and json:
        raise RaysoptError("Choose one of --csv and --json.")
    summary = results.summary() if summary is None else summary
    _say_if_unfinished(results.study["progress"])
    if csv:
        sys.stdout.write(to_csv(summary))
    elif json:
        print(to_json(summary))
    elif len(summary):
        shown = summary.head(_MOST_ROWS).dropna(axis=1, how="all")
        print_table(list(shown.columns), list(shown.itertuples(index=False)))
        if len(summary) > _MOST_ROWS:
            print(f"... and {len(summary) - _MOST_ROWS:,} more rows, which --csv prints.")
        if results.study["kind"] == "select":
            _say_selected(summary)


def _say_if_unfinished(progress: dict[str, Any]) -> None:
    from raysopt.study.progress import describe

    if progress["state"] == "running":
        print(f"This job is not finished: {describe(progress)}.", file=sys.stderr)
    elif progress["state"] != "done":
        so_far = describe(progress | {"seconds_remaining": None})
        print(f"This job is not finished: {so_far}. Running it again carries on.", file=sys.stderr)


def _say_selected(summary: Any) -> None:
    for problem, points in summary.drop_duplicates(["problem", "point"]).groupby("problem"):
        for best in points["point"][points["status"] == "best"]:
            print(
                f"\nPoint {best} of {_cell(problem)} is selected, after {points['n'].sum():,} "
                "observations. A difference from it is over the replications that both had."
            )


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Never cut or wrapped, so that it reads the same in a log. Numbers go to the right."""
    cells = [[_cell(value) for value in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    right = [not any(isinstance(row[i], str) for row in rows) for i in range(len(header))]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        parts = (
            c.rjust(w) if r else c.ljust(w) for c, w, r in zip(row, widths, right, strict=True)
        )
        print("  ".join(parts).rstrip())


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return re.sub(r"[\x00-\x1f\x7f]", " ", str(value))
    number = float(value)
    return (
        f"{number:,.0f}"
        if isinstance(value, Integral) or 1e4 <= abs(number) < 1e15
        else f"{number:.5g}"
    )


def duration(seconds: float) -> str:
    units = ("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("us", 1e-6)
    unit, size = next((u for u in units if seconds >= 1.5 * u[1]), ("ns", 1e-9))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def print_listing(listing: dict[str, dict[str, Any]]) -> None:
    width = min(shutil.get_terminal_size().columns, 110)

    def line(head: str, text: str) -> None:
        print(
            textwrap.fill(
                f"{head:<37} {' '.join(text.split())}", width, subsequent_indent=" " * 38
            ).rstrip()
        )

    for kind, things in listing.items():
        if things:
            print(kind.capitalize())
        for name, (meaning, settings) in things.items():
            line(f"  {name}", meaning)
            for setting, (default, description) in settings.items():
                line(f"      {setting} = {default}", description)
        if things:
            print()
