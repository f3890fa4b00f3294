"""An evaluation's page."""

from raysopt.analysis.kind_tables import tables_of
from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.parts import Listing, Section
from raysopt.analysis.report.ranking import RankingPage


class EvaluatePage(RankingPage):
    title = "Evaluation"

    def of_run(self, answer: Answer) -> list[Section]:
        tables = tables_of(answer.results)
        points = tables.summary()
        if "mean" in points:
            return super().of_run(answer)
        own = points[points["problem"] == answer.run["problem"]]
        return [Section("Points", [Listing("points", own, "", tables.variables, most=50)])]
