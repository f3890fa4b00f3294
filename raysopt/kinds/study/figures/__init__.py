"""The figures of a study."""

from raysopt.kinds.study.figures.grids import against_setting, heat_map
from raysopt.kinds.study.figures.profiles import (
    area_scatter,
    difference_profile,
    solvability_profile,
    solve_times,
)
from raysopt.kinds.study.figures.ranks import critical_difference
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
    "critical_difference",
    "diagnostics",
    "difference_profile",
    "heat_map",
    "progress",
    "sample_paths",
    "solvability_profile",
    "solve_times",
    "terminal",
    "time_spent",
]
