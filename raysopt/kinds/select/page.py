"""A selection's page."""

from collections.abc import Iterator

import pandas as pd

from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.parts import counted
from raysopt.analysis.report.ranking import RankingPage
from raysopt.kinds.select.tables import promise


class SelectPage(RankingPage):
    title = "Selection"
    noun = "candidate"
    is_estimated_afresh = True

    def feat(self, answer: Answer, constrained: bool) -> str:
        return "is selected" + (" from those that meet the constraints" if constrained else "")

    def remarks(self, answer: Answer, points: pd.DataFrame) -> Iterator[str]:
        yield from super().remarks(answer, points)
        run, pair = answer.run, answer.pair
        if run["status"] == "failed" or run["failures"]:
            yield "This choice has no guarantee: something failed."
        elif run["verdict"] in ("broken", "undecided"):
            yield "This choice has no guarantee: it is not shown to meet the constraints."
        else:
            yield promise(run["margin"], pair["alpha"])
        if left := (points["status"] == "survivor").sum():
            yield f"{counted(left, 'other candidate')} may lead it by {pair['delta']:g} or more."
        yield (
            "The pick's mean is from fresh observations, if the budget left any. The others' "
            "intervals are only a guide, since their own values decided when they were dropped."
        )
