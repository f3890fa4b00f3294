"""A study's sections."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.report.parts import BANDS, Bound, Listing, Part, Plot, Section, counted
from raysopt.analysis.results import Results
from raysopt.kinds.study import figures
from raysopt.kinds.study.curves import Contest, contests_of
from raysopt.kinds.study.figures.grids import extent, settings_of
from raysopt.kinds.study.overall import Overall, overall
from raysopt.kinds.study.page.caveats import caveats
from raysopt.kinds.study.page.headline import headline
from raysopt.kinds.study.page.recommended import recommended
from raysopt.kinds.study.page.solvability import has_curves, solvability
from raysopt.kinds.study.page.tracking import switches, tracking_plots, tracking_table
from raysopt.kinds.study.standings import (
    FEASIBLE_ENOUGH,
    INFEASIBLE,
    SKIPPED,
    TOO_SHORT,
    UNPROVEN,
    compare_solvers,
)
from raysopt.kinds.study.wide import wide_frame, wide_table
from raysopt.stats.comparisons import TOO_FEW

_MOST_PROBLEMS, _MOST_SOLVERS = 24, 16
_MOST_SETTINGS = 4
_MOST_COLUMNS = 8

_VERDICTS = (
    "Best has the best mean. Tied cannot be told apart from it, and worse can: runs are compared "
    "in pairs that share a start, with a 5% chance of any false difference on a problem."
)
_RARER_VERDICTS = {
    TOO_FEW: "Too few runs means that it looks worse, but more runs are needed to be sure.",
    INFEASIBLE: (
        f"Infeasible means that under {FEASIBLE_ENOUGH:.0%} of its answers are feasible, so it is "
        "not ranked. The others are ranked by their feasible answers."
    ),
    UNPROVEN: (
        "Not shown feasible means that too many of its answers are undecided, so it beats nobody. "
        "More post_replications would decide them."
    ),
    TOO_SHORT: "Too short means that its scores need more post_replications before they count.",
    SKIPPED: "n/a means that the solver cannot run on the problem.",
}
_PER_RUN = "The statistics are of the runs that were scored. Observations and seconds are per run."


def study_sections(results: Results, reference: str | None = None) -> list[Section]:
    table = compare_solvers(results, reference)
    if not table["runs"].any():
        return [Section("Answer", ["No run has reached its end, so there is nothing to compare."])]
    contests, solvers = list(contests_of(results).values()), _leading(table)
    shown = contests[:_MOST_PROBLEMS]
    answer = list(_answer(results, table, reference))
    if len(shown) < len(contests) or len(solvers) < results._outcomes["solver"].nunique():
        answer.append(
            f"Figures with a panel for each problem show the first {len(shown)}, and all show the "
            f"{counted(len(solvers), 'solver')} of best mean rank. To see others, choose them with "
            "raysopt report DIR --solver LABEL --problem LABEL."
        )

    def bound(draw: Callable[..., Any], *args: Any, **keys: Any) -> Callable[[], Any]:
        usual = {"problems": [contest.label for contest in shown], "solvers": solvers}
        return partial(draw, results, *args, **usual | keys)

    effort = "Tracking" if any(map(switches, shown)) else "Effort"
    return [
        Section("Answer", answer),
        Section("Progress", list(_progress(bound, shown))),
        Section(effort, list(tracking_plots(bound, shown))),
        Section("Settings", list(_settings(bound, results, shown))),
        Section("Solvability", list(solvability(bound, contests, shown, solvers))),
        Section("Recommended points", list(recommended(results))),
        Section("Diagnostics", list(_diagnostics(bound, results, shown, solvers))),
    ]


def _answer(results: Results, table: pd.DataFrame, reference: str | None) -> Iterator[Part]:
    contests = contests_of(results)
    tracked = tracking_table(list(filter(switches, contests.values())), table)
    rest = table[~table["problem"].isin(tracked["problem"])]
    judged = pd.concat([tracked, rest], ignore_index=True) if len(tracked) else table
    ranked = overall(results.study, judged)
    yield headline(judged, ranked)
    yield from caveats(table, contests)
    if ranked is not None:
        yield from _ranks(results, ranked, _leading(table), draw=tracked.empty)
    if len(tracked):
        caption = (
            "The optimum moves, so each run is judged by its gap to the optimum of the moment, "
            f"averaged over time from the checkpoints. {_VERDICTS}"
        )
        yield Listing("tracking", tracked, caption)
        yield "At the last checkpoint:"
    if len(contests) > 2 and 1 < table["solver"].nunique() <= _MOST_COLUMNS:
        shown = wide_table(results.study, table, reference)
        frame = wide_frame(results.study, table, reference)
        yield Listing("wide", frame, " ".join(shown.notes), shown=shown)
    words = [_VERDICTS] if "best" in set(table["verdict"]) else []
    words += [text for verdict, text in _RARER_VERDICTS.items() if verdict in set(table["verdict"])]
    if "feasible" in table:
        words.append(
            "Feasible is the share of answers that all runs together show to meet the constraints, "
            "and met the share that their own post-replications do. Undecided may go either way."
        )
    if reference is not None:
        words.append(f"The difference is a solver's mean less that of {reference}.")
    remarks = {label: _goal(contest) for label, contest in contests.items()}
    yield Listing("summary", table, " ".join([*words, _PER_RUN]), remarks=remarks)


def _ranks(results: Results, ranked: Overall, solvers: list[str], draw: bool) -> Iterator[Part]:
    caption = (
        "On each problem the solvers are ranked by their means, and one that cannot be ranked "
        f"comes last. Mean ranks over {ranked.critical_difference:.3g} apart differ at the 5% "
        f"level (Nemenyi's test). The p-value of any difference is {ranked.p_value:.2g}."
    )
    if draw:
        figure = partial(figures.critical_difference, results, solvers=solvers)
        words = "Two solvers differ if their bars do not overlap."
        yield Plot("ranks", "Over all problems", words, figure)
    yield Listing("ranks", ranked.table, caption)


def _goal(contest: Contest) -> str:
    goal, optimum = "minimise" if contest.sign > 0 else "maximise", contest.problem["optimum"]
    return f"{goal}, optimum {optimum:,.6g}" if isinstance(optimum, int | float) else goal


def _leading(table: pd.DataFrame) -> list[str]:
    """The solvers to draw."""
    ran = table[table["verdict"] != SKIPPED]
    best = ran["mean"].where(ran["verdict"] == "best").groupby(ran["problem"]).transform("max")
    ranks = (ran["mean"] - best).abs().groupby(ran["problem"]).rank(na_option="bottom", pct=True)
    leading = set(ranks.groupby(ran["solver"], sort=False).mean().nsmallest(_MOST_SOLVERS).index)
    return [solver for solver in ran["solver"].unique() if solver in leading]


def _progress(bound: Bound, shown: Sequence[Contest]) -> Iterator[Plot]:
    several = any(len(contest.runs) > 1 for contest in shown)
    switching = all(map(switches, shown))  # so one checkpoint says little
    estimated = any(not curves.exact for contest in shown for curves in contest.curves)
    bands = BANDS if several else ""
    if several and estimated:
        bands += " They resample post-replications as well as runs."
    when = "on average up to each checkpoint" if switching else "at each checkpoint"
    traced = [contest.label for contest in shown if has_curves(contest)]
    curve = partial(bound, figures.progress, average=switching, problems=traced)
    yield Plot("progress", "Mean progress", f"The recommendation, {when}. {bands}", curve())
    caption = f"The share of runs whose recommendation is shown to meet the constraints. {bands}"
    yield Plot("feasible", "Feasible answers", caption, curve("feasible"))
    if several and not switching:
        caption = f"The typical run, which a few poor ones cannot move. {BANDS}"
        yield Plot("median", "Median progress", caption, curve(quantile=0.5))
    if several or switching:
        caption = f"The share of runs that recommend an optimal point, {when}. {bands}"
        yield Plot("at-optimum", "Runs at the optimum", caption, curve("at_optimum"))
    if several and not switching:
        caption = "A dot for each run (60 at most, at even ranks), the quartiles and the median."
        yield Plot("terminal", "Where the runs ended", caption, bound(figures.terminal))


def _settings(bound: Bound, results: Results, shown: Sequence[Contest]) -> Iterator[Plot]:
    """A large grid is what these figures are for, so they leave nothing out unless they must."""
    grids = [
        settings_of(results.study, c.pair) for p in contests_of(results).values() for c in p.curves
    ]
    names = dict.fromkeys(name for grid in grids for name in grid)
    levels = {name: len({repr(grid[name]) for grid in grids if name in grid}) for name in names}
    varied = [name for name in names if levels[name] > 1]
    keys: dict[str, Any] = {}
    what = "The mean at the end"
    if all(map(switches, shown)):
        listed = all(np.isfinite(c.curves[0].values("off_optimum")).any() for c in shown)
        keys = {"measure": "off_optimum" if listed else None, "average": True}
        what = "The mean over time"

    def whole(*settings: str) -> dict[str, Any]:
        panels, lines = extent(results, settings)
        if len(settings) == 2:
            panels, lines = panels * lines, 1
        fits = panels <= _MOST_PROBLEMS and lines <= _MOST_SOLVERS
        return {"problems": None, "solvers": None} if fits else {}

    for i, name in enumerate(varied[:_MOST_SETTINGS], 1):
        draw = bound(figures.against_setting, name, **keys | whole(name))
        yield Plot(f"setting-{i}", f"The effect of {name}", f"{what}, with its 95% interval.", draw)
    pairs = (two for two in combinations(varied, 2) if any(g.keys() >= set(two) for g in grids))
    for i, (x, y) in enumerate(islice((two for two in pairs if whole(*two)), 2), 1):
        draw = bound(figures.heat_map, x, y, **keys | whole(x, y))
        yield Plot(f"heat-map-{i}", f"The effect of {x} and {y}", f"{what}.", draw)


def _diagnostics(
    bound: Bound, results: Results, shown: Sequence[Contest], solvers: list[str]
) -> Iterator[Plot]:
    traced = [contest.label for contest in shown if has_curves(contest)]
    caption = "Medians over the runs, in up to 6 panels. figures.progress(results, NAME) draws any."
    yield Plot(
        "diagnostics",
        "The solvers' own numbers",
        caption,
        bound(figures.diagnostics, most=6, problems=traced),
    )
    caption = "Idle is what the cores had left: starting up, waiting and saving."
    yield Plot(
        "time",
        "Where the time went",
        caption,
        partial(figures.time_spent, results, solvers=solvers),
    )
