"""A sensitivity's page."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from raysopt.analysis.described import sign_of
from raysopt.analysis.report.answer import Answer, with_verdict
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
from raysopt.kinds.sensitivity import figures, tables
from raysopt.kinds.sensitivity.scenarios import scenario_rows


class SensitivityPage(Page):
    title = "Sensitivity"

    def of_run(self, answer: Answer) -> list[Section]:
        parts = list(_parts(_with_scenarios(answer), alone=True))
        return [Section("Answer", parts or ["No point has been observed."])]

    def after(self, earlier: Answer, answer: Answer) -> tuple[list[Part], list[Section]]:
        answer = _with_scenarios(answer)
        beside: list[Part] = []
        if move := _better_move(answer):
            beside.append(Alert(f"A neighbouring point looks better. {move}"))
        if earlier.run["verdict"] != "broken":
            beside += _breaches(answer)
        return beside, [Section(self.title, list(_parts(answer, alone=False)))]


def _with_scenarios(answer: Answer) -> Answer:
    return Answer(answer.results, answer.place, scenario_rows(answer.results, answer.labels))


def _parts(answer: Answer, alone: bool) -> Iterator[Part]:
    table = tables.sensitivity(answer.results, answer.labels)
    if table["mean"].isna().all():
        return
    yield _better_move(answer) or _no_better_move(answer, table[table["status"] == "move"])
    if alone:  # another job's page begins with these
        point = answer.variables("base")
        yield Facts({name: plain(values.iloc[0]) for name, values in point.items()})
        yield from _breaches(answer)
        yield from answer.quantiles()
    most = (
        f"The {figures.MOST_CASES} largest changes, with"
        if len(table) > figures.MOST_CASES + 1
        else "With"
    )
    draw = partial(figures.sensitivity, answer.results, **answer.which)
    yield Plot("sensitivity", "What each change does", f"{most} 95% intervals.", draw)
    caption = (
        f"The difference in {answer.objective} is from the point as it is, on the same random "
        "numbers. Its interval is not corrected for the number of cases. The exports also have "
        "the variables, and each output's difference."
    )
    means = list(answer.outputs(*tables.CASES))
    columns = ["case", "n", "mean", "difference", "std_error", "ci_low", "ci_high", "change"]
    columns += ["verdict", *means]
    shown = answer.shown(table[columns], *tables.CASES)
    yield Listing("sensitivity", table, caption, shown=shown)


def _breaches(answer: Answer) -> Iterator[Alert]:
    """The constraints that the point breaks or may break, as it is and in each scenario."""
    for point in answer.having("base", "scenario"):
        where = "As it is" if point["status"] == "base" else f"Under {point['case']}"
        if broken := with_verdict(point, "broken"):
            yield Alert(f"{where}, the point breaks {listed(broken)}.")
        elif point["status"] == "scenario" and (unsure := with_verdict(point, "undecided")):
            yield Alert(f"{where}, the point may break {listed(unsure)}.")


def _better_move(answer: Answer) -> str:
    """The move that gains most and keeps the constraints, if there is one."""
    table = tables.sensitivity(answer.results, answer.labels)
    better = table[(table["status"] == "move") & (table["change"] == tables.BETTER)]
    allowed = better[~better["verdict"].isin(["broken", "undecided"])]
    if allowed.empty:
        return ""
    move = allowed.loc[(sign_of(answer.problem) * allowed["difference"]).idxmin()]
    gain = number(abs(move["difference"]), move["std_error"])
    kept = " and meets the constraints" if move["verdict"] == "met" else ""
    return f"The move {move['case']} improves {answer.objective} by {gain}{kept}."


def _no_better_move(answer: Answer, moves: pd.DataFrame) -> str:
    if moves.empty:
        return f"This is what each scenario does to {answer.objective}."
    tried = f"Of {counted(len(moves), 'move')}, none clearly improves {answer.objective}"
    if (moves["change"] == tables.BETTER).any():
        return f"{tried} and is shown to meet the constraints."
    return f"{tried}."
