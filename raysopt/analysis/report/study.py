"""A study's sections."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis import bootstrap, figures
from raysopt.analysis.comparison import verdicts
from raysopt.analysis.curves import Contest
from raysopt.analysis.estimates import estimate
from raysopt.analysis.figures.grids import settings_of
from raysopt.analysis.figures.profiles import TOLERANCE
from raysopt.analysis.report.parts import Listing, Plot, Section, counted
from raysopt.analysis.results import Results
from raysopt.analysis.summary import compare_solvers
from raysopt.analysis.tables import number

_MOST_PROBLEMS, _MOST_SOLVERS = 24, 16
_MOST_PANELS = 12
_MOST_SETTINGS = 4

_VERDICTS = (
    "Best has the best mean. Tied cannot be told apart from it, and worse can: runs are compared "
    "in pairs that share a start, with a 5% chance of any false difference on a problem. The "
    "statistics are of the runs that finished. Observations and seconds are per run."
)
_BANDS = "Bands are pointwise 95% bootstrap intervals."


def sections(results: Results) -> list[Section]:
    table = compare_solvers(results)
    if not table["runs"].any():
        return [Section("Answer", ["No run has finished, so there is nothing to compare."])]
    contests, remarks = results._contests, {}
    for label, contest in contests.items():
        remarks[label] = "minimise" if contest.sign > 0 else "maximise"
        if isinstance(optimum := contest.problem["optimum"], int | float):
            remarks[label] += f", optimum {optimum:,.6g}"
    switching = [contest for contest in contests.values() if contest.switches]
    tracked = _tracking_table(switching)
    answer: list[Any] = [Listing("summary", table, _VERDICTS, remarks=remarks)]
    if len(tracked):
        caption = (
            "The optimum moves, so each run is judged by its gap to the optimum of the moment, "
            f"averaged over time from the checkpoints. {_VERDICTS.partition(' The stat')[0]}"
        )
        answer = [Listing("tracking", tracked, caption), "At the last checkpoint:", *answer]
    judged = pd.concat([tracked, table[~table["problem"].isin(tracked["problem"])]])
    answer.insert(0, _headline(judged if len(tracked) else table))

    problems, solvers = list(contests)[:_MOST_PROBLEMS], _leading(table)
    if len(problems) < len(contests) or len(solvers) < table["solver"].nunique():
        answer.append(
            f"Figures show the first {counted(len(problems), 'problem')} and the "
            f"{counted(len(solvers), 'solver')} of best mean rank. The functions of "
            "raysopt.analysis.figures draw the others."
        )
    shown = [contests[label] for label in problems]

    def bound(draw: Callable[..., Any], *args: Any, **keys: Any) -> Callable[[], Any]:
        return partial(draw, results, *args, **{"problems": problems, "solvers": solvers} | keys)

    return [
        Section("Answer", answer),
        Section("Progress", list(_progress(bound, shown))),
        Section("Tracking" if switching else "Effort", list(_tracking(bound, shown))),
        Section("Settings", list(_settings(bound, results, shown))),
        Section("Solvability", list(_solvability(bound, shown))),
        Section("Diagnostics", list(_diagnostics(bound, results, solvers))),
    ]


def _headline(table: pd.DataFrame) -> str:
    judged = table.dropna(subset="verdict")
    problems = judged["problem"].nunique()
    if not problems:
        return "Each problem has results from one solver, so there is no comparison."
    if (judged["runs"] < 2).all():
        return "With one run of each solver, none can be told apart from another. Raise runs."
    wins = judged["solver"][judged["verdict"] == "best"].value_counts(sort=False)
    leader, tied = wins.idxmax(), judged[judged["verdict"] == "tied"]
    if problems == 1:
        if len(tied) > 3:
            return (
                f"{leader} has the best mean, but {len(tied)} others cannot be told apart from it."
            )
        if len(tied):
            others = " or ".join(tied["solver"])
            return f"{leader} has the best mean, but cannot be told apart from {others}."
        return f"{leader} has the best mean, and every other solver is clearly worse."
    if wins.max() == problems and tied.empty:
        where = "both" if problems == 2 else f"all {problems}"
        return f"{leader} is clearly better than every other solver on {where} problems."
    standing = judged["solver"][judged["verdict"] != "worse"].value_counts(sort=False)
    leaders = list(standing.index[standing == standing.max()])
    score = f"best, or tied with the best, on {standing.max()} of {problems} problems"
    if len(leaders) > 1:
        who = " and ".join(leaders) if len(leaders) == 2 else counted(len(leaders), "solver")
        return f"{who} are each {score}."
    own = judged[(judged["solver"] == leaders[0]) & (judged["verdict"] == "best")]
    alone = (~own["problem"].isin(tied["problem"])).sum()
    return f"{leaders[0]} is {score}, and clearly the best on {alone or 'none'}."


def _leading(table: pd.DataFrame) -> list[str]:
    """The solvers to draw."""
    best = (
        table["mean"].where(table["verdict"] == "best").groupby(table["problem"]).transform("max")
    )
    ranks = (table["mean"] - best).abs().groupby(table["problem"]).rank(na_option="bottom")
    leading = set(ranks.groupby(table["solver"], sort=False).mean().nsmallest(_MOST_SOLVERS).index)
    return [solver for solver in table["solver"].unique() if solver in leading]


def _tracking_table(contests: Sequence[Contest]) -> pd.DataFrame:
    rows = []
    for contest in filter(lambda contest: contest.knows_optimum, contests):
        gaps = np.array([curves.time_average("gap") for curves in contest.curves])
        for curves, own, verdict in zip(contest.curves, gaps, verdicts(gaps), strict=True):
            found = estimate(own)
            rows.append(
                {"problem": contest.label, "solver": curves.solver, "runs": found.n}
                | {"gap": found.mean, "ci_low": found.ci_low, "ci_high": found.ci_high}
                | {
                    measure: float(bootstrap.mean(curves.time_average(measure), 0))
                    for measure in ("off_optimum", "effort_off_optimum", "regret")
                }
                | {"verdict": verdict}
            )
    return pd.DataFrame(rows, columns=None if rows else ["problem"])


Bound = Callable[..., Callable[[], Any]]


def _progress(bound: Bound, shown: Sequence[Contest]) -> Iterator[Plot]:
    estimated = any(not curves.exact for contest in shown for curves in contest.curves)
    several = any(len(contest.runs) > 1 for contest in shown)
    bands = _BANDS + (" They resample post-replications as well as runs." if estimated else "")
    caption = "How good the recommendation is at each checkpoint."
    switching = all(contest.switches for contest in shown)
    if switching:
        caption = "How good the recommendation is, on average up to each checkpoint."
    draw = bound(figures.progress, average=switching)
    yield Plot("progress", "Mean progress", f"{caption} {bands * several}", draw)
    if not several:
        return

    caption = f"The share of runs that recommend an optimal point. {_BANDS}"
    yield Plot("at-optimum", "Runs at the optimum", caption, bound(figures.progress, "at_optimum"))
    if switching:  # where any one checkpoint says little
        return
    caption = f"The typical run, which a few poor ones cannot move. {_BANDS}"
    yield Plot("median", "Median progress", caption, bound(figures.progress, quantile=0.5))
    caption = "A dot for each run (60 at most, at even ranks), the quartiles and the median."
    yield Plot("terminal", "Where the runs ended", caption, bound(figures.terminal))


def _tracking(bound: Bound, shown: Sequence[Contest]) -> Iterator[Plot]:
    def moves(contest: Contest) -> bool:
        regimes = contest.curves[0].diagnostics.get("regime", np.zeros((1, 1)))[0]
        return len(np.unique(regimes[np.isfinite(regimes)])) > 1

    if moving := [contest for contest in shown if moves(contest)]:
        some = [c.label for c in moving[: max(1, _MOST_PANELS // len(moving[0].curves))]]
        run = int(moving[0].runs[0])
        caption = (
            f"The recommendation in run {run}, at the checkpoints. Where several points are "
            "optimal, the first is drawn."
        )
        yield Plot(
            "paths",
            "Following the optimum",
            caption,
            bound(figures.sample_paths, run, problems=some),
        )
    caption = f"How far the mean of the search's own observations is from the optimum. {_BANDS}"
    yield Plot("regret", "Regret", caption, bound(figures.progress, "regret"))
    caption = f"The share of observations made at points that are not optimal. {_BANDS}"
    yield Plot(
        "effort", "Effort off the optimum", caption, bound(figures.progress, "effort_off_optimum")
    )


def _settings(bound: Bound, results: Results, shown: Sequence[Contest]) -> Iterator[Plot]:
    grids = [settings_of(results.study, c.pair) for contest in shown for c in contest.curves]
    names = dict.fromkeys(name for grid in grids for name in grid)
    varied = [n for n in names if len({repr(grid[n]) for grid in grids if n in grid}) > 1]
    keys: dict[str, Any] = {}
    what = "The mean at the end"
    if all(contest.switches for contest in shown):
        listed = all(np.isfinite(c.curves[0].values("off_optimum")).any() for c in shown)
        keys, what = (
            {"measure": "off_optimum" if listed else None, "average": True},
            "The mean over time",
        )
    for i, name in enumerate(varied[:_MOST_SETTINGS], 1):
        draw = bound(figures.against_setting, name, solvers=None, **keys)
        if (
            len(grids) > _MOST_SOLVERS * len(shown) and len(varied) > 1
        ):  # a line for each of the rest
            draw = bound(figures.against_setting, name, **keys)
        yield Plot(f"setting-{i}", f"The effect of {name}", f"{what}, with its 95% interval.", draw)
    together = [
        (x, y) for x, y in combinations(varied, 2) if any({x, y} <= g.keys() for g in grids)
    ]
    for i, (x, y) in enumerate(together[:2], 1):
        cells = np.prod([len({repr(grid[n]) for grid in grids if n in grid}) for n in (x, y)])
        if sum({x, y} <= grid.keys() for grid in grids) <= _MOST_PROBLEMS * cells:
            draw = bound(figures.heat_map, x, y, solvers=None, **keys)
            yield Plot(f"heat-map-{i}", f"{x} and {y}", f"{what}.", draw)


def _solvability(bound: Bound, shown: Sequence[Contest]) -> Iterator[Any]:
    steady = [c for c in shown if not c.switches and len(c.runs) > 1 and np.isfinite(c.first_gap)]
    # With no checkpoint but the end, nothing is known of when a run was solved.
    steady = [c for c in steady if any(len(curves.checkpoints) > 2 for curves in c.curves)]
    if not steady:
        return
    bound = partial(bound, problems=[contest.label for contest in steady])
    proxy = not all(contest.knows_optimum for contest in steady)
    yield (
        f"A run is solved once its gap is below {number(100 * TOLERANCE)}% of the mean gap at "
        "the start. A failed run is never solved."
        + " Where no optimum is known, the best score of any run stands in for it."
        * proxy
    )
    caption = f"The share of runs solved by each share of the budget. {_BANDS}"
    yield Plot("solve-times", "Solve times", caption, bound(figures.solve_times))
    if len(steady) > 1:
        caption = "The solve times, averaged over the problems that each solver ran."
        yield Plot(
            "solvability", "Solvability profile", caption, bound(figures.solvability_profile)
        )
    caption = "Each solver's share solved, less the leader's. Below zero is behind."
    yield Plot("difference", "Difference profile", caption, bound(figures.difference_profile))
    caption = "A mark for each problem and solver. Left is quicker, and lower is more reliable."
    yield Plot("areas", "Area under the progress curve", caption, bound(figures.area_scatter))


def _diagnostics(bound: Bound, results: Results, solvers: list[str]) -> Iterator[Plot]:
    caption = "Medians over the runs, in up to 6 panels. figures.progress(results, NAME) draws any."
    yield Plot(
        "diagnostics", "The solvers' own numbers", caption, bound(figures.diagnostics, most=6)
    )
    caption = "Idle is what the cores had left: starting up, waiting and saving."
    yield Plot(
        "time",
        "Where the time went",
        caption,
        partial(figures.time_spent, results, solvers=solvers),
    )
