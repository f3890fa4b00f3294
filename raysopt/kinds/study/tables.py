"""A study's tables."""

from typing import ClassVar

import pandas as pd

from raysopt.analysis.kind_tables import Tables
from raysopt.kinds.study.standings import compare_solvers
from raysopt.kinds.study.wide import export_wide

_DETAILS = ["at_optimum", "failures", "seconds"]


class StudyTables(Tables):
    compares_solvers: ClassVar[bool] = True

    def summary(self) -> pd.DataFrame:
        return self.full_summary().drop(columns=_DETAILS)

    def full_summary(self) -> pd.DataFrame:
        return compare_solvers(self.data, self.reference)

    def wide(self, format: str) -> str:
        return export_wide(self.data.study, self.full_summary(), format, self.reference)

    def printed(self, summary: pd.DataFrame) -> pd.DataFrame:
        shown = super().printed(summary)
        return shown if shown["crashed"].any() else shown.drop(columns="crashed")
