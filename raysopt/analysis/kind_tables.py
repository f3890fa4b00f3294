"""What each kind of job makes of its stored rows."""

from collections.abc import Iterator
from typing import ClassVar

import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.tables import Table, readable
from raysopt.analysis.uncertainty import all_chances
from raysopt.errors import RaysoptError
from raysopt.kind_index import kind_class
from raysopt.text import table

_MOST_PRINTED = 200


class Tables:
    """A kind's tables. Only `summary` has no default."""

    #: Whether it has independent runs of several solvers, so that folders can be read as one.
    compares_solvers: ClassVar[bool] = False

    def __init__(self, data: Dataset, reference: str | None = None) -> None:
        """`reference` is a solver from which the others' differences are given."""
        self.data, self.reference = data, reference
        if reference is not None and not self.compares_solvers:
            raise self._no_comparison("`reference`")

    def summary(self) -> pd.DataFrame:
        """The table that answers the job's question."""
        raise NotImplementedError

    def full_summary(self) -> pd.DataFrame:
        """The summary as a report and a notebook show it."""
        return self.summary()

    @property
    def variables(self) -> set[str]:
        """The summary's columns that are the user's own, and keep their names and digits."""
        return set()

    def wide(self, format: str) -> str:
        """A row for each problem, and a column for each solver."""
        raise self._no_comparison("A wide table")

    def displayed(self, most: int) -> Table:
        """What a notebook shows, in at `most` so many rows."""
        rows = self.full_summary()
        notes = [f"The first {most} of {len(rows):,} rows."] * (len(rows) > most)
        return readable(rows.head(most), self.variables)._replace(notes=notes)

    def text(self, summary: pd.DataFrame, width: int) -> Iterator[str]:
        """The lines for a terminal that is `width` characters wide."""
        shown = self.printed(summary.head(_MOST_PRINTED))
        yield table(list(shown.columns), list(shown.itertuples(index=False)))
        if len(summary) > _MOST_PRINTED:
            yield f"... and {len(summary) - _MOST_PRINTED:,} more rows, which --csv prints."
        yield from (f"\n{line}" for line in self.footnotes(summary))
        yield from all_chances(self.data)

    def printed(self, summary: pd.DataFrame) -> pd.DataFrame:
        """What of the summary a terminal shows."""
        return summary.dropna(axis=1, how="all")

    def footnotes(self, summary: pd.DataFrame) -> Iterator[str]:
        """Lines to print below it."""
        yield from ()

    def _no_comparison(self, what: str) -> RaysoptError:
        kind = self.data.study["kind"]
        return RaysoptError(
            f"{what} compares the solvers of a study, and this job's kind is {kind}."
        )


def tables_of(data: Dataset, reference: str | None = None) -> Tables:
    return kind_class(data.study["kind"], "tables", Tables)(data, reference)


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """There are none once everything has been dropped from a folder."""
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["problem"])
