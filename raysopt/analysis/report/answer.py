"""One run's answer, and the parts of a page that show a point."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from raysopt.analysis.described import constraints_of
from raysopt.analysis.judged import Judged, Point, constraints_at, variable_names
from raysopt.analysis.report.parts import Facts, Listing, Part, listed
from raysopt.analysis.results import Results
from raysopt.analysis.tables import Table, interval, number, plain, readable
from raysopt.analysis.wording import SEEN, is_tail, seen_of_constraint, what_was_seen
from raysopt.stats.intervals import Estimate
from raysopt.store.frames import variable_columns

AFTER_FAILURES = "Some observations failed, so the intervals describe only those that worked."
_MOST_VARIABLES = 200


class Answer(Judged):
    def __init__(self, results: Results, place: int, more: pa.Table | None = None) -> None:
        """Of the run at `place` in `results.runs`."""
        self.results, self.place = results, place
        self.run = results._outcomes.iloc[place]
        super().__init__(results, (self.run["problem"], self.run["solver"]), more)
        #: For the functions of `figures`.
        self.which = {"problem": self.run["problem"], "solver": self.run["solver"]}

    def by_sense(self, low: str, high: str) -> str:
        return low if self.problem["sense"] == "min" else high

    def point(self, row: Mapping[str, Any], table: str) -> Facts:
        """The variables in a row of `runs` or `points`."""
        columns = variable_columns(self.results.study["problems"], table)
        names = [variable["name"] for variable in self.problem["space"]["variables"]]
        values = {name: plain(row[columns[name]]) for name in names[:_MOST_VARIABLES]}
        if len(names) > len(values):
            values["…"] = f"{len(names) - len(values):,} more"
        return Facts(values)

    def tiles(self, label: str, found: Estimate) -> dict[str, str]:
        return {label: number(found.mean, found.std_error), "95% interval": span(found)}

    def seen(self, found: Estimate) -> Iterator[str]:
        """What was seen of the objective, if its interval needs explaining."""
        if words := what_was_seen(found, self.objective):
            yield f"Of {self.objective}: {words}."

    @property
    def effort(self) -> dict[str, str]:
        failures = self.run["failures"]
        return {
            "Observations in all": number(self.run["observations"]),
            "Failed": number(failures) if failures else "",
        }

    def shown(self, table: pd.DataFrame, *statuses: str) -> Table:
        """A table of the points with `statuses`, with what the verdict on each one rests on."""
        table, found = table.copy(), [point["constraints"] for point in self.having(*statuses)]
        estimated = {c["constraint"] for own in found for c in own if c["ci_low"] != c["ci_high"]}
        place = table.columns.get_loc("verdict") + 1
        for text in reversed(constraints_of(self.problem)):
            estimates = [c["estimate"] for own in found for c in own if c["constraint"] == text]
            if text in estimated and len(estimates) == len(table) and text not in table:
                table.insert(place, text, np.array(estimates, float))
        shown = readable(table, set(variable_names(self.results.study).values()))
        names = {"mean": self.objective, "verdict": "constraints"}
        return shown._replace(header=[names.get(heading, heading) for heading in shown.header])

    def quantiles(self) -> Iterator[str]:
        texts = [self.objective, *constraints_of(self.problem)]
        if tails := [text for text in texts if is_tail(text)]:
            yield (
                f"In {listed(tails)}, the tail is that of whole replications, such as days, and "
                "not that of the customers within one. For a share of all customers, use a ratio "
                "such as late / calls."
            )


def span(found: Estimate) -> str:
    """An interval for a sentence. It is empty if there is none, or if it has no width."""
    low, high, error = found.ci_low, found.ci_high, found.std_error
    if not high > low:
        return ""
    if np.isinf(high - low):
        return interval(low, high, error)
    return f"{number(low, error)} to {number(high, error)}"


def with_verdict(point: Point, verdict: str) -> list[str]:
    """The constraints that have it, each with its estimate."""
    texts = []
    for found in point["constraints"]:
        if found["verdict"] == verdict:
            how = "it is" if found["ci_low"] == found["ci_high"] else "estimated at"
            texts.append(f"{found['constraint']} ({how} {number(found['estimate'])})")
    return texts


def constraints(point: Point | None, name: str = "constraints") -> Iterator[Part]:
    if point and point["constraints"]:
        caption = (
            "A constraint is met or broken only if the observations show it, at 95% for all "
            "constraints together. Otherwise it is undecided."
        )
        table = constraints_at(point)
        seen = {SEEN: [*map(seen_of_constraint, point["constraints"])]}
        yield Listing(name, table, caption, shown=readable(table.assign(**seen)))
