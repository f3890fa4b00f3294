"""What a page is made of. page.html lays these out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from raysopt.analysis import tables

_MOST_ROWS = 500
_MOST_EXPORTED_CELLS = 25_000


@dataclass
class Plot:
    """A figure, drawn when the page is. It is left out if there is nothing to draw."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


@dataclass
class Listing:
    """A table, with its exports. Rows come in groups under the column `problem`."""

    name: str
    frame: pd.DataFrame
    caption: str = ""
    variables: Any = ()
    #: A line under each problem's name.
    remarks: dict[str, str] = field(default_factory=dict)
    most: int = _MOST_ROWS

    def groups(self) -> tuple[tables.Table, list[tuple[str, list[int]]]]:
        """The table as it is shown, and each problem's rows in it."""
        shown = self.frame.head(self.most).reset_index(drop=True)
        table = tables.readable(shown.drop(columns="problem"), self.variables)
        return table, [(p, list(rows.index)) for p, rows in shown.groupby("problem", sort=False)]

    def exports(self) -> dict[str, str]:
        """By format; none if the table is so large that it belongs in a file."""
        if self.frame.size > _MOST_EXPORTED_CELLS:
            return {}
        return {f: tables.export(self.frame, f, self.variables) for f in tables.FORMATS}


@dataclass
class Facts:
    """Named values, as tiles."""

    values: dict[str, str]
    large: bool = False


@dataclass
class Verbatim:
    title: str
    text: str
    open: bool = False


@dataclass
class Section:
    title: str
    #: A string is a paragraph.
    parts: list[str | Plot | Listing | Facts | Verbatim]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
