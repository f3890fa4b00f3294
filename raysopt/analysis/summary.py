"""The table that answers a job's question."""

from typing import TYPE_CHECKING

import pandas as pd

from raysopt.analysis.estimates import estimate
from raysopt.results.schema import TABLES

if TYPE_CHECKING:
    from raysopt.analysis.results import Results


def summarise(results: "Results") -> pd.DataFrame:
    if results.study["kind"] in ("evaluate", "select"):
        return results.points.drop(columns=["solver", "run", "x"])
    if results.study["kind"] == "optimize":
        runs = results.runs
        named = [name for name in runs if name not in TABLES["runs"].names]
        totals = ["estimate", "ci_low", "ci_high", "observations", "failures", "status"]
        return runs[["problem", "solver", *named, *totals]]
    rows = []
    for (problem, solver), runs in results.runs.groupby(["problem", "solver"], sort=False):
        done = runs[runs.status == "done"]
        objective = estimate(done.objective.to_numpy())
        rows.append(
            {"problem": problem, "solver": solver, "runs": len(done)}
            | {"failed": (runs.status == "failed").sum()}
            | {k: v for k, v in objective._asdict().items() if k != "n"}
            | {"median": done.objective.median(), "gap": done.gap.mean()}
            | {"observations": done.observations.mean()}
        )
    return pd.DataFrame(rows)
