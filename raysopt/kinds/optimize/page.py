"""The sections of an optimization, for a reader who has to act on it."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysopt.analysis.curves import curve_rows, series_names
from raysopt.analysis.described import is_deterministic
from raysopt.analysis.excerpt import Excerpt
from raysopt.analysis.figures.series import KEY, PLACES, draw_series
from raysopt.analysis.judged import Point, difference_at, estimate_at, point_of
from raysopt.analysis.report.answer import AFTER_FAILURES, Answer, constraints, span, with_verdict
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import (
    Alert,
    Facts,
    Links,
    Listing,
    Part,
    Plot,
    Section,
    counted,
    listed,
)
from raysopt.analysis.tables import number, plain, readable
from raysopt.analysis.wording import SEEN, what_was_seen, why_undecided
from raysopt.kinds.optimize import figures, tables
from raysopt.stats.intervals import Estimate
from raysopt.store.layout import KEPT, point_text, run_folder, safe_path

_MOST_EXPLAINED = 3
_MOST_LINKS = 50
_MOST_SERIES, _VERTICES = 8, 4000
_CURVES = {"best": "the answer", "baseline": "the baseline"}
_ENDINGS = {
    "target": "early, because it reached the target",
    "patience": "early, because it had stopped improving",
}


class OptimizePage(Page):
    title = "Optimization"

    def of_run(self, answer: Answer) -> list[Section]:
        if answer.run["status"] == "failed":
            return [Section("Answer", ["The search failed, so there is no recommendation."])]
        best = answer.first("best") or _from_the_run(answer)
        return [
            Section("Answer", list(_answer(answer, best))),
            Section("Constraints", list(constraints(best))),
            Section("Against the baseline", list(_baseline(answer))),
            Section("Outputs", list(_outputs(best))),
            Section("Curves", list(_curves(answer))),
            Section("Files", list(_kept_files(answer, best))),
            Section("Runners-up", list(_alternatives(answer))),
        ]

    def appendix(self, answer: Answer) -> list[Section]:
        objective = Plot(
            "progress",
            "The objective",
            "Observed values include every point that the search tried, poor ones too.",
            partial(figures.search_progress, answer.results, **answer.which),
        )
        variables = Plot(
            "paths",
            "The variables",
            "The search's choice at each checkpoint.",
            partial(figures.variable_paths, answer.results, **answer.which),
        )
        return [Section("Progress", [objective, variables])]


def _curves(answer: Answer) -> Iterator[Part]:
    """Each series, under the answer and under the baseline."""
    points = answer.results._point_rows.select(["problem", "solver", "status"]).to_pylist()
    rows = {
        _CURVES[point["status"]]: i
        for i, point in enumerate(points)
        if (point["problem"], point["solver"]) == answer.labels and point["status"] in _CURVES
    }
    if not rows:
        return
    part = Excerpt(answer.results, list(rows.values()), sys.maxsize, series=True)
    names = series_names(part)

    def draw(name: str) -> Figure:
        curves = curve_rows(part, name, most=PLACES)
        return draw_series(part, name, curves, {"": rows}, vertices=_VERTICES)

    if names:
        yield "A line is one call." if is_deterministic(answer.problem) else KEY
    for i, name in enumerate(names[:_MOST_SERIES], 1):
        yield Plot(f"curves-{i}", name, "", partial(draw, name))
    if rest := names[_MOST_SERIES:]:
        yield f"results.curves has the other series: {listed(rest, 10)}."


def _kept_files(answer: Answer, best: Point) -> Iterator[Part]:
    """Those of the answer's first call, if its program keeps any."""
    folder, run = getattr(answer.results._reader, "folder", None), answer.run
    if folder is None:  # several folders are read as one
        return
    point = safe_path(point_text(answer.problem["space"]["variables"], best["x"]))
    place = f"{KEPT}/{run_folder(run['problem'], run['solver'], run['run'])}/{point}"
    if names := folder.names_below(place):
        calls = sorted({name.partition("/")[0] for name in names})
        others = f" Those of its other calls are in {place}." if len(calls) > 1 else ""
        yield f"The program wrote these for the answer, in the call {calls[0]}.{others}"
        own = [name for name in names if name.startswith(f"{calls[0]}/")][:_MOST_LINKS]
        yield Links({name.partition("/")[2]: f"{place}/{name}" for name in own})


def _from_the_run(answer: Answer) -> Point:
    """For a search that stored no points."""
    [row] = answer.results._run_rows.slice(answer.place, 1).to_pylist()
    n = tables.final_counts(answer.results)[answer.place]
    return point_of(row | {"n": n, "mean": row["estimate"], "std_error": row["objective_se"]})


def _answer(answer: Answer, best: Point) -> Iterator[Part]:
    run, named = answer.run, "" if answer.objective == "objective" else answer.objective
    goal = f"{answer.by_sense('minimise', 'maximise')} {named or run['problem']}"
    if best["verdict"] == "broken":
        yield "No point was found that meets the constraints. This one breaks them least:"
    elif best["verdict"] == "undecided":
        yield f"To {goal}, this is the best point found, but it may not meet the constraints:"
    else:
        yield f"To {goal}, {run['solver']} recommends:"
    yield answer.point(answer.results.runs.iloc[answer.place], "runs")
    tiles = answer.tiles(named or "Estimate", estimate_at(best))
    if run["objective_se"] == 0 and run["objective"] != run["estimate"]:
        tiles |= {"Exact value": plain(run["objective"]), "Gap to the optimum": number(run["gap"])}
    if best["verdict"]:
        tiles["Constraints"] = best["verdict"]
    yield Facts(tiles | answer.effort, large=True)
    if broken := with_verdict(best, "broken"):
        yield Alert(f"It breaks {listed(broken)}. Relax a limit, or widen the search.")
    elif undecided := [c for c in best["constraints"] if c["verdict"] == "undecided"]:
        yield Alert(" ".join(map(why_undecided, undecided[:_MOST_EXPLAINED])))
    yield from _gain(answer)
    if is_deterministic(answer.problem):
        yield "The problem is declared to have no noise, so these values are exact."
    elif run["scoring_observations"]:
        yield (
            f"The estimate comes from {counted(best['n'], 'observation')} of this point that the "
            "search never saw."
        )
        yield from answer.seen(estimate_at(best))
    else:
        yield "No observations were spared for an estimate. Set final_replications to get one."
    if ending := _ENDINGS.get(run["ended_by"]):
        yield f"The search ended {ending}."
    if run["failures"] or run["scoring_failures"]:
        yield AFTER_FAILURES
    yield from answer.quantiles()


def _gain(answer: Answer) -> Iterator[str]:
    if (baseline := answer.first("baseline")) is None:
        return
    change = difference_at(baseline).times(-1)
    seen = what_was_seen(change, answer.objective)
    is_constant = change.std_error == 0 and change.mean != 0 and np.isnan(change.ci_low)
    if np.isnan(change.mean):
        words = "It cannot be compared with the baseline, whose observations failed."
    elif change.ci_low > 0 or change.ci_high < 0 or is_constant:
        size = change.times(np.sign(change.mean))
        verb = "raises" if change.mean > 0 else "lowers"
        share = f" ({size.mean / abs(baseline['mean']):.1%})" if baseline["mean"] else ""
        words = f"Against the baseline, it {verb} {answer.objective} by "
        words += number(size.mean, size.std_error) + share
        if is_constant:
            words += f", which was {seen}"
        words += f", with a 95% interval of {span(size)}." if span(size) else "."
    else:
        words = f"It cannot be told apart from the baseline in {answer.objective}"
        words += f": {seen}." if seen else "."
    if broken := with_verdict(baseline, "broken"):
        words += f" The baseline breaks {listed(broken)}."
    elif undecided := with_verdict(baseline, "undecided"):
        words += f" The baseline may break {listed(undecided)}."
    elif met := with_verdict(baseline, "met"):
        words += f" The baseline meets {listed(met)}."
    yield words


def _baseline(answer: Answer) -> Iterator[Part]:
    table = tables.comparison(answer.results, answer.labels)
    if table.empty:
        return
    before, after = (answer.variables(status) for status in ("baseline", "best"))
    moved = {name: f"{plain(before[name][0])} → {plain(after[name][0])}" for name in after}
    yield Facts({name: moved[name] for name in after if before[name][0] != after[name][0]})
    caption = (
        "The difference is the answer less the baseline. Both met the same random numbers, which "
        "makes its interval narrow."
    )
    [baseline] = answer.having("baseline")
    seen = [what_was_seen(difference_at(baseline), answer.objective)]
    seen += [what_was_seen(difference_at(baseline, name)) for name in table["output"][1:]]
    yield Listing("comparison", table, caption, shown=readable(table.assign(**{SEEN: seen})))
    if baseline["constraints"]:
        yield f"At the baseline, the constraints are {baseline['verdict']}:"
        yield from constraints(baseline, "baseline-constraints")


def _outputs(best: Point) -> Iterator[Part]:
    found = {name: estimate_at(best, name) for name in best["outputs"]}
    if found:
        table = pd.DataFrame(found.values(), columns=Estimate._fields)
        table.insert(0, "output", list(found))
        caption = "The means of the simulator's outputs at the answer."
        if (table["n"] < best["n"]).any():
            caption += f" n counts the replications that gave one, out of {best['n']:,}."
        else:
            table = table.drop(columns="n")
        seen = {SEEN: [*map(what_was_seen, found.values())]}
        yield Listing("outputs", table, caption, shown=readable(table.assign(**seen)))


def _alternatives(answer: Answer) -> Iterator[Part]:
    table = tables.alternatives(answer.results, answer.labels)
    if len(table):
        caption = "The other points that the final replications judged."
        if (table["verdict"] == "undecided").any():
            caption += " One that is undecided may meet the constraints, but was not shown to."
        shown = answer.shown(table.drop(columns="n"), "alternative")
        yield Listing("alternatives", table, caption, shown=shown)
