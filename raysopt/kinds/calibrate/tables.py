"""A calibration's table: each variable's interval."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.findings import draws_of, findings_of
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.analysis.report.parts import listed
from raysopt.analysis.tables import number
from raysopt.procedures.record import Row

#: A variable whose distribution has moved less than this from the prior's was not learned about.
_LEARNED = 0.12


class CalibrateTables(Tables):
    def summary(self) -> pd.DataFrame:
        tables = []
        for problem in findings_of(self.data):
            tables.append(intervals(self.data, problem))
            tables[-1].insert(0, "problem", problem)
        return stacked(tables)

    def footnotes(self, summary: pd.DataFrame) -> Iterator[str]:
        for problem, found in findings_of(self.data).items():
            yield f"{problem}: {verdict_in_words(found)}"
            yield from crowded_bounds(found)


def intervals(data: Dataset, problem: str) -> pd.DataFrame:
    """The central 95% of each variable's draws. A choice has a row for each option's chance."""
    draws, rows = draws_of(data, problem), []
    for variable in data.study["problems"][problem]["space"]["variables"]:
        name = variable["name"]
        if "options" in variable:
            for option in variable["options"]:
                chance = np.mean([drawn == option for drawn in draws[name]])
                rows.append((f"{name} == {option!r}", chance, np.nan, np.nan))
        else:
            ends = np.quantile(draws[name], [0.025, 0.975], method="inverted_cdf")
            rows.append((name, draws[name].mean(), *ends.astype(float)))
    return pd.DataFrame(rows, columns=["variable", "mean", "ci_low", "ci_high"])


def unlearned(data: Dataset, problem: str, found: Row) -> list[str]:
    """The variables that are as unknown as they were, unless they are pinned."""
    varies = draws_of(data, problem).nunique() > 1
    return [v["name"] for v in found["variables"] if v["learned"] < _LEARNED and varies[v["name"]]]


def crowded_bounds(found: Row) -> Iterator[str]:
    for variable in found["variables"]:
        if variable["bound"] is not None:
            yield (
                f"The draws of {variable['name']} crowd against its bound, {variable['bound']:g}. "
                "If it could lie beyond that, widen the bounds, since they now decide the fit."
            )


def misfit(found: Row) -> str:
    own = next(output for output in found["outputs"] if output["name"] == found["misfits"][0])
    words = f"The model cannot make the data's {listed(found['misfits'])}"
    if own["category"] is None:
        distance = np.sqrt(np.mean((np.array(own["data"]) - own["predicted"][2]) ** 2))
        words += f": at its nearest, {own['name']} is off by about {number(distance, distance / 5)}"
    return (
        f"{words}. So nothing is learned, and the draws are the prior's. Widen the bounds, mend "
        "the model, or state how far the data may be from it, as in "
        f"outputs={{{own['name']!r}: ro.Output(error='10%')}}."
    )


def verdict_in_words(found: Row) -> str:
    if found["misfits"]:
        return misfit(found)
    errors = {o["name"]: o["estimated_error"] for o in found["outputs"] if o["estimated_error"]}
    if not errors:
        return "The model fits: it can make data such as these."
    sizes = listed(f"{number(error, error / 5)} for {name}" for name, error in errors.items())
    return (
        "Whether the model fits is undecided. It has no noise, so what it misses was taken for an "
        f"error of measurement, of about {sizes}. State the data's `error` to test the fit."
    )
