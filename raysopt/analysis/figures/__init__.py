"""The report's figures. Each takes results and returns a matplotlib figure; see docs/report.md.

None of them imports pyplot or leaves matplotlib's settings changed.
"""

from raysopt.analysis.figures.decisions import sensitivity, tradeoff
from raysopt.analysis.figures.points import differences, ranking, response
from raysopt.kinds.optimize.figures import search_progress, variable_paths
from raysopt.kinds.study.figures.grids import against_setting, heat_map
from raysopt.kinds.study.figures.profiles import (
    area_scatter,
    difference_profile,
    solvability_profile,
    solve_times,
)
from raysopt.kinds.study.figures.runs import (
    diagnostics,
    progress,
    sample_paths,
    terminal,
    time_spent,
)

__all__ = [
    "against_setting",
    "area_scatter",
    "diagnostics",
    "difference_profile",
    "differences",
    "heat_map",
    "progress",
    "ranking",
    "response",
    "sample_paths",
    "search_progress",
    "sensitivity",
    "solvability_profile",
    "solve_times",
    "terminal",
    "time_spent",
    "tradeoff",
    "variable_paths",
]
