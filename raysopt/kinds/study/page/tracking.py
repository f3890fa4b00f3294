"""What a study's page adds for problems whose optimum moves."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from raysopt.analysis.report.parts import BANDS, Bound, Plot
from raysopt.kinds.study import figures
from raysopt.kinds.study.curves import Contest
from raysopt.kinds.study.standings import UNRANKED
from raysopt.stats import bootstrap
from raysopt.stats.comparisons import verdicts
from raysopt.stats.intervals import estimate

_MOST_PANELS = 12


def switches(contest: Contest) -> bool:
    return any("regime" in curves.diagnostics for curves in contest.curves)


def tracking_table(contests: Sequence[Contest], summary: pd.DataFrame) -> pd.DataFrame:
    """Each run is judged by its gap, averaged over time."""
    out = summary[summary["verdict"].isin(UNRANKED)]
    barred = {(row.problem, row.solver): row.verdict for row in out.itertuples()}
    rows = []
    for contest in filter(lambda contest: contest.knows_optimum, contests):
        gaps = np.array([curves.time_average("gap") for curves in contest.curves])
        found = verdicts(gaps, [barred.get((contest.label, c.solver)) for c in contest.curves])
        for curves, own, verdict in zip(contest.curves, gaps, found, strict=True):
            gap = estimate(own)
            rows.append(
                {"problem": contest.label, "solver": curves.solver, "runs": gap.n}
                | {"gap": gap.mean, "ci_low": gap.ci_low, "ci_high": gap.ci_high}
                | {
                    measure: float(bootstrap.mean(curves.time_average(measure), 0))
                    for measure in ("off_optimum", "effort_off_optimum", "regret")
                }
                | {"verdict": verdict}
            )
    return pd.DataFrame(rows, columns=None if rows else ["problem"])


def tracking_plots(bound: Bound, shown: Sequence[Contest]) -> Iterator[Plot]:
    if moving := list(filter(_moves, shown)):
        some = [c.label for c in moving[: max(1, _MOST_PANELS // len(moving[0].curves))]]
        run = int(moving[0].runs[0])
        caption = (
            f"The recommendation in run {run}, at the checkpoints. Where several points are "
            "optimal, the first is drawn."
        )
        draw = bound(figures.sample_paths, run, problems=some)
        yield Plot("paths", "Following the optimum", caption, draw)
    caption = f"How far the mean of the search's own observations is from the optimum. {BANDS}"
    yield Plot("regret", "Regret", caption, bound(figures.progress, "regret"))
    caption = f"The share of observations made at points that are not optimal. {BANDS}"
    draw = bound(figures.progress, "effort_off_optimum")
    yield Plot("effort", "Effort off the optimum", caption, draw)


def _moves(contest: Contest) -> bool:
    """Whether the regime changes in the first run."""
    regimes = contest.curves[0].diagnostics.get("regime", np.zeros((1, 1)))[0]
    return len(np.unique(regimes[np.isfinite(regimes)])) > 1
