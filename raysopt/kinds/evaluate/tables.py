"""An evaluation's tables."""

import pandas as pd

from raysopt.analysis.listed_points import PointTables

_OF_OBJECTIVE = r"mean|std_error|(difference_)?ci_(low|high)|difference(_se)?|status"


class EvaluateTables(PointTables):
    """A row for each point."""

    def summary(self) -> pd.DataFrame:
        return without_empty_objective(super().summary())

    def full_summary(self) -> pd.DataFrame:
        """Best first, if there is an objective to rank by."""
        summary = self.summary()
        return super().full_summary() if "mean" in summary else summary


def without_empty_objective(points: pd.DataFrame) -> pd.DataFrame:
    """Leave out the objective's columns, if the simulator worked and has none."""
    if points["mean"].notna().any() or not points["n"].any():
        return points
    return points.loc[:, ~points.columns.str.fullmatch(_OF_OBJECTIVE)]
