"""How a study's solvers stand over all its problems."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from raysopt.analysis.described import Entry, sign_of
from raysopt.kinds.study.standings import SKIPPED, UNRANKED
from raysopt.stats.ranks import mean_ranks


class Overall(NamedTuple):
    #: A row for each solver, best first.
    table: pd.DataFrame
    problems: int
    critical_difference: float
    p_value: float


def overall(study: Entry, standings: pd.DataFrame) -> Overall | None:
    """On the problems that every solver ran, or else of the solvers that ran every problem.

    There is none for under two of either.
    """
    ran = standings[standings["verdict"].notna() & (standings["verdict"] != SKIPPED)]
    signs = np.array([sign_of(study["problems"][label]) for label in ran["problem"]], float)
    costs = ran["gap"].fillna(signs * ran.get("mean", np.nan))  # a tracking table has only gaps
    costs = costs.mask(ran["verdict"].isin(UNRANKED)).fillna(np.inf)
    wide = ran.assign(cost=costs).pivot(index="problem", columns="solver", values="cost")
    wide = wide.loc[ran["problem"].unique(), ran["solver"].unique()]
    complete = wide.dropna() if len(wide.dropna()) > 1 else wide.dropna(axis="columns")
    if min(complete.shape) < 2:
        return None
    ranks, critical, p_value = mean_ranks(complete.to_numpy(float))
    table = pd.DataFrame({"solver": complete.columns, "mean_rank": ranks})
    table = table.sort_values("mean_rank", kind="stable", ignore_index=True)
    is_behind = table["mean_rank"] - table["mean_rank"][0] > critical
    table["verdict"] = np.where(is_behind, "worse", "tied")
    table.loc[0, "verdict"] = "best"
    return Overall(table, len(complete), critical, p_value)
