"""An evaluation's page."""

from raysopt.analysis.report.ranking import RankingPage


class EvaluatePage(RankingPage):
    title = "Evaluation"
