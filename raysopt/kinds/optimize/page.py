"""The sections of an optimization, for a reader who has to act on it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from raysopt.analysis.described import is_deterministic
from raysopt.analysis.judged import Point, half_width, point_of
from raysopt.analysis.report.answer import AFTER_FAILURES, Answer, constraints, span, with_verdict
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import (
    Alert,
    Facts,
    Listing,
    Part,
    Plot,
    Section,
    counted,
    listed,
)
from raysopt.analysis.tables import number, plain
from raysopt.kinds.optimize import figures, tables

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


def _from_the_run(answer: Answer) -> Point:
    """For a search that stored no points."""
    [row] = answer.results._run_rows.slice(answer.place, 1).to_pylist()
    return point_of(
        row | {"n": tables.final_counts(answer.results)[answer.place], "mean": row["estimate"]}
    )


def _answer(answer: Answer, best: Point) -> Iterator[Part]:
    run, named = answer.run, "" if answer.objective == "objective" else answer.objective
    goal = f"{answer.by_sense('minimise', 'maximise')} {named or run['problem']}"
    if run["verdict"] == "broken":
        yield "No point was found that meets the constraints. This one breaks them least:"
    elif run["verdict"] == "undecided":
        yield f"To {goal}, this is the best point found, but it may not meet the constraints:"
    else:
        yield f"To {goal}, {run['solver']} recommends:"
    yield answer.point(answer.results.runs.iloc[answer.place], "runs")
    tiles = answer.tiles(named or "Estimate", run["estimate"], run["ci_low"], run["ci_high"])
    if run["objective_se"] == 0 and run["objective"] != run["estimate"]:
        tiles |= {"Exact value": plain(run["objective"]), "Gap to the optimum": number(run["gap"])}
    if pd.notna(run["verdict"]):
        tiles["Constraints"] = run["verdict"]
    yield Facts(tiles | answer.effort, large=True)
    if broken := with_verdict(best, "broken"):
        yield Alert(f"It breaks {listed(broken)}. Relax a limit, or widen the search.")
    elif undecided := with_verdict(best, "undecided"):
        yield Alert(f"More final replications are needed to decide {listed(undecided)}.")
    yield from _gain(answer)
    if is_deterministic(answer.problem):
        yield "The problem is declared to have no noise, so these values are exact."
    elif run["scoring_observations"]:
        yield (
            f"The estimate comes from {counted(best['n'], 'observation')} of this point that the "
            "search never saw."
        )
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
    row = tables.comparison(answer.results, answer.labels).iloc[0]
    change, low, high = row[["difference", "ci_low", "ci_high"]]
    if np.isnan(change):
        words = "It cannot be compared with the baseline, whose observations failed."
    elif np.isinf(high):
        words = "Too few replications lie in the tail to compare it with the baseline."
    elif low > 0 or high < 0:
        share = f" ({abs(change / row['baseline']):.1%})" if row["baseline"] else ""
        size, verb = number(abs(change), (high - low) / 4), "raises" if change > 0 else "lowers"
        words = f"Against the baseline, it {verb} {answer.objective} by {size}{share}"
        ends = sorted([abs(low), abs(high)])
        words += f", with a 95% interval of {span(*ends)}." if high > low else "."
    else:
        words = f"It cannot be told apart from the baseline in {answer.objective}."
    if broken := with_verdict(baseline, "broken"):
        words += f" The baseline breaks {listed(broken)}."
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
    yield Listing("comparison", table, caption)


def _outputs(best: Point) -> Iterator[Part]:
    rows = []
    for name, mean in best["outputs"].items():
        half = half_width(best["outputs_se"].get(name), [best], name)
        rows.append(
            [name, mean, mean - half, mean + half, int(best["outputs_n"].get(name, best["n"]))]
        )
    if rows:
        table = pd.DataFrame(rows, columns=["output", "mean", "ci_low", "ci_high", "n"])
        caption = "The means of the simulator's outputs at the answer."
        if (table["n"] < best["n"]).any():
            caption += f" n counts the replications that gave one, out of {best['n']:,}."
        else:
            table = table.drop(columns="n")
        yield Listing("outputs", table, caption)


def _alternatives(answer: Answer) -> Iterator[Part]:
    table = tables.alternatives(answer.results, answer.labels)
    if len(table):
        caption = "The other points that the final replications judged."
        if (table["verdict"] == "undecided").any():
            caption += " More of those could show that an undecided point meets the constraints."
        shown = answer.shown(table.drop(columns="n"), "alternative")
        yield Listing("alternatives", table, caption, shown=shown)
