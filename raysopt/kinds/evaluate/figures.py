"""The figures of an evaluation."""

from raysopt.analysis.figures.points import differences, ranking, response

__all__ = ["differences", "ranking", "response"]
