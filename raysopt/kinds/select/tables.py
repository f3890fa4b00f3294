"""A selection's table."""

from collections.abc import Iterator

import pandas as pd

from raysopt.analysis.listed_points import PointTables
from raysopt.text import cell


class SelectTables(PointTables):
    def footnotes(self, summary: pd.DataFrame) -> Iterator[str]:
        for problem, points in summary.drop_duplicates(["problem", "point"]).groupby("problem"):
            for best in points["point"][points["status"] == "best"]:
                yield (
                    f"Point {best} of {cell(problem)} is selected, after {points['n'].sum():,} "
                    "observations. A difference from it is over the replications that both had."
                )
