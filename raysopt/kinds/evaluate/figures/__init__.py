"""The figures of an evaluation."""

from raysopt.analysis.figures.points import differences, ranking, response
from raysopt.kinds.evaluate.figures.heat_maps import heat_map
from raysopt.kinds.evaluate.figures.panels import curves

__all__ = ["curves", "differences", "heat_map", "ranking", "response"]
