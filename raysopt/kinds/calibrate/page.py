"""A calibration's page."""

from collections.abc import Iterator
from functools import partial

from raysopt.analysis.findings import draws_of, findings_of
from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import Alert, Listing, Part, Plot, Section, listed
from raysopt.kinds.calibrate import figures
from raysopt.kinds.calibrate.tables import crowded_bounds, intervals, unlearned, verdict_in_words
from raysopt.procedures.record import Row


class CalibratePage(Page):
    title = "Calibration"

    def of_run(self, answer: Answer) -> list[Section]:
        problem = answer.labels[0]
        found = findings_of(self.results, problem).get(problem)
        if found is None:
            return [Section("Answer", ["There is no fit yet."])]
        words, fit = verdict_in_words(found), [*self._fit(found, problem)]
        point = answer.point(self.results.runs.iloc[answer.place], "runs")
        if found["misfits"]:
            return [Section("Answer", [Alert(words), "This point came nearest.", point, *fit])]
        caption = "Each variable lies in its interval with a chance of 95%, if the model is right."
        table = Listing("intervals", intervals(self.results, problem), caption)
        top: list[Part] = [f"{words} This point is the most likely.", point]
        top += map(Alert, crowded_bounds(found))
        return [
            Section("Answer", [*top, table, *fit]),
            Section("What the data say", [*self._variables(found, problem)]),
        ]

    def _fit(self, found: Row, problem: str) -> Iterator[Part]:
        yield Plot(
            "fit-to-data",
            "The fit",
            "The bands hold new runs at likely points, with their noise and the data's error.",
            partial(figures.fit_to_data, self.results, problem=problem),
        )
        for output in found["outputs"]:
            if output["category"] is not None:
                yield (
                    f"{output['name']} is {output['category']} in the data, as in "
                    f"{output['agreeing']:.0%} of the runs at likely points."
                )

    def _variables(self, found: Row, problem: str) -> Iterator[Part]:
        variables = self.results.study["problems"][problem]["space"]["variables"]
        pairs = figures.trading_off(draws_of(self.results, problem), variables)
        paired = {variable["name"] for pair in pairs for variable in pair}
        if silent := [n for n in unlearned(self.results, problem, found) if n not in paired]:
            names = listed(silent, 10)
            yield f"The data say next to nothing about {names}, as far as these calls show."
        if pairs:
            names = "; ".join(f"{a['name']} and {b['name']}" for a, b in pairs[:6])
            yield f"These trade off, so the data say more about each pair than its parts: {names}."
        yield Plot(
            "posterior",
            "Each variable",
            "Before the data, each was equally likely anywhere within its bounds and constraints.",
            partial(figures.posterior, self.results, problem=problem),
        )
        yield Plot(
            "posterior-pairs",
            "Pairs that trade off",
            "Each dot is an equally likely point.",
            partial(figures.posterior_pairs, self.results, problem=problem),
        )
