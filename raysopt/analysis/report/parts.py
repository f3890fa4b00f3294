"""What a page is made of. page.html lays these out."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from raysopt.analysis.exports import FORMATS, export
from raysopt.analysis.tables import Table, readable

BANDS = "Bands are pointwise 95% bootstrap intervals."
LONGEST_TEXT = 100_000
_MOST_ROWS = 500
_MOST_EXPORTED_CELLS = 25_000

#: Takes a function of `figures` and its arguments, and gives what draws it when called.
Bound = Callable[..., Callable[[], Figure]]


@dataclass
class Plot:
    """A figure, drawn when the page is. It is left out if there is nothing to draw."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


@dataclass
class Listing:
    """A table, with its exports. One of problems and solvers is grouped by problem."""

    name: str
    frame: pd.DataFrame
    caption: str = ""
    variables: Collection[str] = ()
    #: A line under each problem's name.
    remarks: dict[str, str] = field(default_factory=dict)
    most: int = _MOST_ROWS
    #: How it reads, if not as the frame does when it is rounded.
    shown: Table | None = None

    @property
    def grouped(self) -> bool:
        return self.shown is None and list(self.frame.columns[:2]) == ["problem", "solver"]

    def groups(self) -> tuple[Table, list[tuple[str, list[int]]]]:
        """The table as it is shown, and each problem's rows in it."""
        rows = self.frame.head(self.most).reset_index(drop=True)
        table = self.shown or readable(
            rows.drop(columns="problem", errors="ignore"), self.variables
        )
        if not self.grouped:
            return table, [("", list(rows.index))]
        return table, [(p, list(own.index)) for p, own in rows.groupby("problem", sort=False)]

    def exports(self) -> dict[str, str]:
        """By format; none if the table is so large that it belongs in a file."""
        if self.frame.size > _MOST_EXPORTED_CELLS:
            return {}
        return {f: export(self.frame, f, self.variables, self.shown) for f in FORMATS}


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
class Links:
    """Files in the results folder: each one's path, by what it is called."""

    paths: dict[str, str]


@dataclass
class Alert:
    """A paragraph that must not be missed."""

    text: str


#: A string is a paragraph.
Part = str | Alert | Plot | Listing | Facts | Verbatim | Links


@dataclass
class Section:
    title: str
    parts: list[Part]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 4) -> str:
    """As "a, b and c", each name once."""
    words = list(dict.fromkeys(names))
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} others"]
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
