"""A selection's page."""

from collections.abc import Iterator

import pandas as pd

from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.ranking import RankingPage


class SelectPage(RankingPage):
    title = "Selection"
    noun = "candidate"

    def feat(self, answer: Answer, constrained: bool) -> str:
        return "is selected" + (" from those that meet the constraints" if constrained else "")

    def remarks(self, answer: Answer, points: pd.DataFrame) -> Iterator[str]:
        yield from super().remarks(answer, points)
        run, pair = answer.run, answer.pair
        if left := (points["status"] == "survivor").sum():
            yield f"This choice has no guarantee: it stopped with {left + 1:,} candidates left."
        elif run["status"] != "done" or run["failures"]:
            yield "This choice has no guarantee: something failed."
        elif run["verdict"] in ("broken", "undecided"):
            yield "This choice has no guarantee: it is not shown to meet the constraints."
        else:
            yield (
                f"The procedure picks the true best with probability at least "
                f"{1 - pair['alpha']:.6g} whenever that leads by {pair['delta']:g} or more."
            )
        yield "The data decided when to stop, so the intervals are only a guide."
