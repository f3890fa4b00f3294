"""An optimization's summary, and its answer's constraints, baseline and runners-up."""

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import main_pairs
from raysopt.analysis.judged import Judged, columns_of, constraints_at, difference_at, output_names
from raysopt.analysis.kind_tables import Tables
from raysopt.analysis.listed_points import emptied, with_short_counts
from raysopt.stats.intervals import Estimate
from raysopt.store.description import Labels
from raysopt.store.frames import variable_columns


class OptimizeTables(Tables):
    def summary(self) -> pd.DataFrame:
        return _optimizations(self.data)

    @property
    def variables(self) -> set[str]:
        return set(variable_columns(self.data.study["problems"], "runs").values())


def _optimizations(data: Dataset) -> pd.DataFrame:
    rows = with_short_counts(data._run_rows, final_counts(data))
    runs = data._frame(emptied(rows, "outputs_se"), "runs")
    named = [name for name in runs if name not in rows.column_names]  # variables and outputs
    totals = ["estimate", "ci_low", "ci_high", "observations", "failures", "status"]
    if data._outcomes["verdict"].notna().any():
        totals.append("verdict")
    searches = pd.MultiIndex.from_frame(runs[["problem", "solver"]]).isin(main_pairs(data.study))
    table = runs.loc[searches, ["problem", "solver", *named, *totals]].copy()
    if totals[-1].endswith("verdict"):
        keys = zip(table["problem"], table["solver"], table[totals[-1]], strict=True)
        table[totals[-1]] = [verdict(data, (problem, solver), v) for problem, solver, v in keys]
    return table


def final_counts(data: Dataset) -> np.ndarray:
    """For each optimization, the final observations of its answer that worked."""
    points = data._point_rows.select(["problem", "solver", "status", "n"]).to_pylist()
    counts = {(p["problem"], p["solver"]): p["n"] for p in points if p["status"] == "best"}
    return np.array(
        [
            counts.get((run.problem, run.solver), run.scoring_observations - run.scoring_failures)
            for run in data._outcomes.itertuples()
        ]
    )


def constraints(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for each constraint on outputs, at the answer."""
    return constraints_at(Judged(data, run).first("best", "base"))


def comparison(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for the objective and each output: the answer less the baseline, paired."""
    judged, rows = Judged(data, run), []
    best, baseline = judged.first("best"), judged.first("baseline")
    if best and baseline:
        # What is stored is the baseline less the best.
        gain = difference_at(baseline).times(-1)
        rows.append((judged.objective, baseline["mean"], best["mean"], *gain[1:]))
        for name in output_names([baseline, best]):
            if name != judged.objective:
                before, after = (point["outputs"].get(name, np.nan) for point in (baseline, best))
                rows.append((name, before, after, *difference_at(baseline, name).times(-1)[1:]))
    columns = ["output", "baseline", "best", "difference", "std_error", "ci_low", "ci_high"]
    return pd.DataFrame(rows, columns=columns)


def verdict(data: Dataset, run: Labels, stored: str | None) -> str | None:
    """The answer's, by all that the job has seen of that point."""
    best = Judged(data, run).first("best")
    return best["verdict"] if best else stored


def alternatives(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for each runner-up."""
    judged = Judged(data, run)
    found = columns_of(judged.having("alternative"), *Estimate._fields, "verdict")
    return pd.concat(
        [judged.variables("alternative"), found, judged.outputs("alternative")], axis=1
    )
