"""`ro.calibrate`, and the fit that it returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.findings import draws_of
from raysopt.analysis.results import Results
from raysopt.kinds.calibrate.tables import intervals
from raysopt.model.problem import Problem
from raysopt.runner.fitting import finished
from raysopt.runner.jobs import Out, own_rows, run_job, single_job


@dataclass(frozen=True, eq=False)
class Fit:
    """What a calibration has found.

    Example::

        fit = ro.calibrate(problem, {"cases": observed}, budget=5000)
        (fit.samples["r0"] > 1).mean()  # the chance that r0 is above 1
    """

    #: The most likely point. If the model does not fit, the one that came nearest.
    x: Any
    #: "fits", "does not fit", or "undecided" if the data's error had to be estimated.
    verdict: str
    #: The outputs whose data the model cannot make.
    misfits: list[str]
    #: For each variable, its `mean` and its 95% interval, `ci_low` to `ci_high`.
    intervals: pd.DataFrame = field(repr=False)
    #: Equally likely draws, with a column for each variable.
    samples: pd.DataFrame = field(repr=False)
    results: Results = field(repr=False)

    def _repr_html_(self) -> str:
        return f"<p>Verdict: {self.verdict}</p>{self.results._repr_html_()}"


def calibrate(
    problem: Problem | str,
    data: Any,
    budget: int,
    *,
    history: Any = None,
    seed: int = 0,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Fit:
    """Find the points that could have made the data, and how likely each is.

    `out`, `workers`, `address` and `progress` are as in `run`.

    Args:
        problem: A `Problem`, or a name that `get_problem` takes. Its space is the prior.
        data: For each of some outputs a number, a label or a series, by name. Or a DataFrame or a
            table's file, with a column for each output and one for the time.
        budget: Calls of the simulator.
        history: Earlier calls to learn from: a results folder, or a table or its file.
        seed: Decides every random number.
        **keys: Other keys of a job, such as `timeout`.

    Example:
        >>> problem = get_problem("epidemic", vary=["r0"], days=30)
        >>> cases = observe(problem, {"r0": 2.5})["cases"]
        >>> calibrate(problem, {"cases": cases}, budget=200, workers=0).verdict
        'fits'
    """
    keys |= {"seed": seed, "data": data, "budget": budget, "history": history}
    job = single_job("calibrate", problem, {}, out, keys)
    plan, results = run_job(job, out, workers, address, progress)
    found, pair = finished(plan, results), plan.pairs[0]
    best = np.array(own_rows(plan, results, "runs")["x"][0].as_py())
    return Fit(
        x=pair.problem.space.decode(best),
        verdict=found["verdict"],
        misfits=found["misfits"],
        intervals=intervals(results, pair.labels[0]),
        samples=draws_of(results, pair.labels[0]),
        results=results,
    )
