"""A trade-off's page."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import (
    Alert,
    Listing,
    Part,
    Plot,
    Section,
    listed,
)
from raysopt.analysis.tables import number
from raysopt.kinds.tradeoff import figures, tables


class TradeoffPage(Page):
    title = "Trade-off"

    def of_run(self, answer: Answer) -> list[Section]:
        return [Section("Answer", [*_parts(answer)] or ["No point has been observed."])]


def _parts(answer: Answer) -> Iterator[Part]:
    table = tables.tradeoff(answer.results, answer.labels)
    if table["mean"].isna().all():
        return
    yield _range(answer, table[table["verdict"] == "met"].sort_values("limit"))
    if len(broken := table["case"][table["verdict"] == "broken"]):
        yield Alert(f"No point was found that meets {listed(broken)}.")
    yield from answer.quantiles()
    draw = partial(figures.tradeoff, answer.results, **answer.which)
    yield Plot(
        "tradeoff", "What each level costs", "At the level reached, with 95% intervals.", draw
    )
    caption = (
        f"The best answer under each limit, with the level that it reaches and its "
        f"{answer.objective}. The marginal cost is what it costs beyond the next looser answer, "
        "for each whole unit by which its level is better."
    )
    shown = answer.shown(table.drop(columns=["problem", "limit", "n"]), "limit")
    yield Listing("tradeoff", table, caption, shown=shown)


def _range(answer: Answer, met: pd.DataFrame) -> str:
    if met.empty:
        return "No limit was shown to be met."
    low, high = (
        f"{number(row['mean'], row['std_error'])} with {row['case']}"
        for _, row in met.iloc[[0, -1]].iterrows()
    )
    best = f"The {answer.by_sense('lowest', 'highest')} {answer.objective} found is {low}"
    return f"{best}, and {high}." if len(met) > 1 else f"{best}."
