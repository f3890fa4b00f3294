"""An evaluation's tables."""

from raysopt.analysis.listed_points import PointTables


class EvaluateTables(PointTables):
    """A row for each point."""
