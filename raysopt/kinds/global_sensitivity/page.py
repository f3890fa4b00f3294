"""A global sensitivity's page."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from raysopt.analysis.findings import findings_of
from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import Alert, Listing, Part, Plot, Section, listed
from raysopt.analysis.tables import Table, one_line
from raysopt.kinds.global_sensitivity import figures
from raysopt.kinds.global_sensitivity.tables import doubts, indices
from raysopt.procedures.record import Row

_MOST_OUTPUTS = 8
#: An input whose total index is surely below this can be fixed at any value.
_NEGLIGIBLE = 0.05


class GlobalSensitivityPage(Page):
    title = "Global sensitivity"

    def of_run(self, answer: Answer) -> list[Section]:
        problem = answer.labels[0]
        found = findings_of(self.results, problem).get(problem)
        if found is None:
            return [Section("Answer", ["There are no indices yet."])]
        table = indices(found)
        own = dict(list(table.groupby("output")))
        varied_first = sorted(found["outputs"], key=lambda output: output["unexplained"] is None)
        shown = varied_first[:_MOST_OUTPUTS]
        top: list[Part] = [_headline(output, own[output["name"]]) for output in shown]
        top += map(Alert, doubts(found))
        sections = [Section("Answer", top)]
        for i, output in enumerate(shown, 1):
            if output["unexplained"] is not None:
                sections.append(Section(output["name"], [*self._plots(i, output, problem)]))
        caption = (
            "Shares of the variance of each output's mean, as the inputs vary over their whole "
            "ranges. The 95% intervals allow for whatever the fit may have missed."
        )
        return [
            *sections,
            Section("Indices", [Listing("indices", table, caption, shown=_shown(table))]),
        ]

    def _plots(self, number: int, output: Row, problem: str) -> Iterator[Plot]:
        name = output["name"]
        yield Plot(
            f"sobol-indices-{number}",
            "What matters",
            "An input's share alone is its first-order index. Its share in all is its total index, "
            "which adds what it does together with others. Lines are 95% intervals.",
            partial(figures.sobol_indices, self.results, name, problem=problem),
        )
        yield Plot(
            f"main-effects-{number}",
            "How it matters",
            f"The mean of {name} at each value of an input, averaged over the others. Bands are "
            "pointwise 95% intervals of the fitted curve.",
            partial(figures.main_effects, self.results, name, problem=problem),
        )


def _headline(output: Row, rows: pd.DataFrame) -> str:
    name, first = output["name"], rows.iloc[0]
    if output["unexplained"] is None:
        return f"{name} {'seldom had a value' if output['missing'] > 0.5 else 'never varied'}."
    rivals = rows["input"][rows["total_high"] >= first["total_low"]]
    if first["total_low"] == 0:
        words = [f"No input is shown to move the mean of {name}."]
    elif len(rivals) > 1:
        sure = rows["input"][rows["total_low"] > 0]
        words = [f"{name} depends on {listed(sure)}. Which input matters most is not clear."]
    else:
        words = [
            f"{name} depends most on {first['input']}, which has a part in {first['total']:.0%} of "
            "the variance of its mean."
        ]
    if len(idle := rows["input"][rows["total_high"] < _NEGLIGIBLE]):
        words.append(f"It hardly depends on {listed(idle)}.")
    if output["noise"] is not None:
        words.append(f"Noise is {output['noise']:.0%} of the variance of one replication.")
    return " ".join(words)


def _shown(table: pd.DataFrame) -> Table:
    header = ["output", "input", "alone", "95% interval", "in all", "95% interval", "noise"]
    rows = []
    for row in table.head(500).to_dict("records"):
        cells = [one_line(row["output"]), one_line(row["input"])]
        for index in ("first_order", "total"):
            cells += [
                f"{row[index]:.3f}",
                f"[{row[f'{index}_low']:.3f}, {row[f'{index}_high']:.3f}]",
            ]
        rows.append([*cells, "" if pd.isna(row["noise"]) else f"{row['noise']:.3f}"])
    return Table(header, rows, [False, False] + [True] * 5, [[""] * len(header)] * len(rows))
