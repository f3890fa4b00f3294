"""A selection's table, and its guarantee in words."""

import math
from collections.abc import Iterator

import pandas as pd

from raysopt.analysis.described import pairs_of
from raysopt.analysis.listed_points import PointTables
from raysopt.text import cell

_MOST_PRINTED = 20


class SelectTables(PointTables):
    def printed(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Of many candidates, the pick and those that were observed most. Outputs get means."""
        if len(summary) > _MOST_PRINTED:
            order = summary.assign(other=summary["status"] != "best", few=-summary["n"])
            summary = summary.loc[order.sort_values(["other", "few"]).index[:_MOST_PRINTED]]
        details = summary.filter(regex=r"(_se|(?<!^difference)_ci_(low|high)|^std_error)$").columns
        return super().printed(summary.drop(columns=set(details) - self.variables))

    def footnotes(self, summary: pd.DataFrame) -> Iterator[str]:
        pairs, picks = pairs_of(self.data.study), summary[summary["status"] == "best"]
        places = dict(zip(picks["problem"], picks["point"], strict=True))
        for run in self.data._outcomes.itertuples():
            if run.problem in places:
                yield (
                    f"Point {places[run.problem]} of {cell(run.problem)} is selected, after "
                    f"{run.observations:,} observations. "
                    f"{promise(run.margin, pairs[run.problem, run.solver]['alpha'])}"
                )


def promise(margin: float, alpha: float) -> str:
    if math.isnan(margin):
        return "No margin is stored with it."
    if math.isinf(margin):
        return "The observations do not bound how far the pick is from the best."
    within = f"within {margin:.3g} of " if margin else ""
    return f"With probability {1 - alpha:.6g}, the pick is {within}the best."
