"""An evaluation's tables."""

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import pandas as pd

from raysopt.analysis.curves import series_names
from raysopt.analysis.described import is_deterministic
from raysopt.analysis.design import Design, evenly
from raysopt.analysis.excerpt import Excerpt
from raysopt.analysis.listed_points import PointTables
from raysopt.analysis.tables import Table, one_line, plain
from raysopt.errors import RaysoptError
from raysopt.kinds.evaluate.outputs import MOST_OUTPUTS, about, cells, estimates_of, key_to
from raysopt.kinds.evaluate.overview import reductions
from raysopt.text import cell, table

_OF_OBJECTIVE = r"mean|std_error|(difference_)?ci_(low|high)|difference(_se)?|status"
_MOST_PRINTED_ROWS, _MOST_LINES, _MOST_PROBLEMS = 40, 60, 6
#: Of more points, so many are printed, from the first to the last.
_SAMPLED_ROWS = 20

Column = tuple[str, list[Any]]


class EvaluateTables(PointTables):
    """A row for each point."""

    def summary(self) -> pd.DataFrame:
        return without_empty_objective(super().summary())

    def full_summary(self) -> pd.DataFrame:
        """Best first, if there is an objective to rank by."""
        summary = self.summary()
        return super().full_summary() if "mean" in summary else summary

    def brief(self, problem: str, rows: list[int]) -> tuple[list[Column], list[Column], list[str]]:
        """For some rows of `points`: columns about them, one for each output, and notes."""
        found, series = estimates_of(self.data, problem), []
        with suppress(RaysoptError):  # a running job may have replaced its files
            series = series_names(Excerpt(self.data, rows, 1, series=True))
            found = found or reductions(self.data, problem, rows, series)
        shown = islice(found.items(), MOST_OUTPUTS)
        exact = is_deterministic(self.data.study["problems"][problem])
        outputs = [(name, cells(own.reindex(rows), exact)) for name, own in shown]
        notes = [key_to([text for _, texts in outputs for text in texts])]
        if len(found) > len(outputs):
            notes.append(f"These are {len(outputs)} of {len(found):,} outputs.")
        if series:
            notes.append(f"Series, which the report draws: {_some(series)}.")
        first = about(self.data, Design(self.data, problem), rows)
        return list(first.items()), outputs, [note for note in notes if note]

    def displayed(self, most: int, problem: str | None = None) -> Table:
        problems = self.data._point_rows["problem"].to_numpy()
        if problem is None and len(set(problems)) != 1:
            return super().displayed(most)
        problem = problem or problems[0]
        rows = (problems == problem).nonzero()[0].tolist()
        first, outputs, notes = self.brief(problem, rows[:most])
        if len(rows) > most:
            notes.insert(0, f"The first {most} of {len(rows):,} points.")
        columns = [[*map(plain, values)] for _, values in first + outputs]
        numeric = [not isinstance(values[0], str) for _, values in first] + [True] * len(outputs)
        body = [list(row) for row in zip(*columns, strict=True)]
        header = [one_line(name) for name, _ in first + outputs]
        return Table(header, body, numeric, [[""] * len(header)] * len(body), notes)

    def text(self, summary: pd.DataFrame, width: int) -> Iterator[str]:
        """Outputs that do not fit go on in further tables below."""
        groups = summary.groupby("problem", sort=False).groups
        for problem, rows in islice(groups.items(), _MOST_PROBLEMS):
            shown = list(rows) if len(rows) <= _MOST_PRINTED_ROWS else evenly(rows, _SAMPLED_ROWS)
            first, outputs, notes = self.brief(str(problem), shown)
            tables = _side_by_side(first, [(name, _aligned(own)) for name, own in outputs], width)
            most = max(_MOST_LINES // (len(shown) + 3), 2)
            if left_out := [name for columns in tables[most:] for name, _ in columns[1:]]:
                notes.append(f"--csv also prints {_some(left_out)}.")
            if len(rows) > len(shown):
                notes.insert(0, f"These are {len(shown)} of {len(rows):,} points; --csv has all.")
            if len(groups) > 1:
                yield f"{one_line(problem)}:"
            for columns in tables[:most]:
                header, values = zip(*columns, strict=True)
                yield table(header, list(zip(*values, strict=True))) + "\n"
            yield from (textwrap.fill(note, width) for note in notes)
        if len(groups) > _MOST_PROBLEMS:
            yield f"... and {len(groups) - _MOST_PROBLEMS:,} more problems, which --csv prints."


def _side_by_side(first: list[Column], outputs: list[Column], width: int) -> list[list[Column]]:
    """Tables that fit, each of which begins with the points' numbers.

    Variables that would take over two thirds of the first one come after the outputs.
    """

    def needs(columns: list[Column]) -> int:
        return sum(max(len(cell(v)) for v in [name, *own]) + 2 for name, own in columns) - 2

    def cut(value: Any) -> Any:
        is_long = isinstance(value, str) and len(value) > width // 2
        return f"{value[: width // 2 - 3]}..." if is_long else value

    count = next(i for i in range(len(first), 0, -1) if i == 1 or needs(first[:i]) <= 2 * width / 3)
    tables: list[list[Column]] = [[]]
    for name, values in [*first[:count], *outputs, *first[count:]]:
        column = cut(name), [*map(cut, values)]
        if needs([*tables[-1], column]) > width:
            tables.append([first[0]])
        tables[-1].append(column)
    return tables


def _aligned(texts: list[str]) -> list[str]:
    """With the signs ± below each other."""
    parts = [text.partition(" ") for text in texts]
    longest = max(len(mean) for mean, _, _ in parts)
    return [f"{mean:>{longest}} {rest}".rstrip() for mean, _, rest in parts]


def _some(names: list[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return one_line(", ".join(names[:most])) + more


def without_empty_objective(points: pd.DataFrame) -> pd.DataFrame:
    """Leave out the objective's columns, if the simulator worked and has none."""
    if points["mean"].notna().any() or not points["n"].any():
        return points
    return points.loc[:, ~points.columns.str.fullmatch(_OF_OBJECTIVE)]
