"""`ro.global_sensitivity`."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from raysopt.analysis.results import Location, Results, load
from raysopt.analysis.stored_calls import stored_calls
from raysopt.errors import RaysoptError, warn
from raysopt.kinds.global_sensitivity.stored import stored_findings
from raysopt.kinds.global_sensitivity.tables import doubts, indices
from raysopt.model.outputs import Output
from raysopt.model.problem import Problem
from raysopt.runner.earlier import is_folder
from raysopt.runner.fitting import finished
from raysopt.runner.jobs import Out, run_job, single_job


def global_sensitivity(
    problem: Problem | str | Results | os.PathLike[str],
    budget: int | None = None,
    outputs: str | Sequence[str] | None = None,
    *,
    history: Location | None = None,
    seed: int = 0,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
    **keys: Any,
) -> pd.DataFrame:
    """Which inputs drive each output: Sobol indices of its mean, with 95% intervals.

    The table has a row for each output and input. `first_order` is the share of the mean's variance
    that the input explains alone, and `total` includes its interactions. `noise` is the share of
    one replication's variance that no input explains. `out`, `workers`, `address` and `progress`
    are as in `run`.

    Args:
        problem: A `Problem`, or a name that `get_problem` takes. Or the results or the folder of a
            design that was evaluated with `crn=False`, for which no calls are made.
        budget: Calls of the simulator.
        outputs: Numbers that each replication has, such as "deaths" or "max(infected)". By
            default, every output that is a number or a flag.
        history: In place of a budget, the folder of such a design of this problem.
        seed: Decides every random number.
        **keys: Other keys of a job, such as `timeout`.

    Example:
        >>> table = global_sensitivity("epidemic", 500, "deaths", workers=0)
        >>> table.input.tolist()
        ['r0', 'distancing']
    """
    if isinstance(problem, Results) or is_folder(problem):
        if (budget, history, out) != (None, None, None):
            raise RaysoptError(
                "A stored design by itself takes no `budget`, `history` or `out`. To get a folder "
                "and a page, give its problem first, and the design as `history`."
            )
        results = problem if isinstance(problem, Results) else load(problem)  # type: ignore[arg-type]
        return _of_design(results, [outputs] if isinstance(outputs, str) else outputs or [], seed)
    keys |= {"seed": seed, "budget": budget, "outputs": outputs, "history": history}
    job = single_job("global-sensitivity", problem, {}, out, keys)  # type: ignore[arg-type]
    return indices(finished(*run_job(job, out, workers, address, progress)))


def _of_design(results: Results, outputs: Sequence[str], seed: int) -> pd.DataFrame:
    calls = stored_calls(results)
    declared = calls.problem["fingerprint"].get("outputs", {})
    found = stored_findings(calls, outputs, {k: Output(**v) for k, v in declared.items()}, seed)
    for doubt in doubts(found):
        warn(doubt)
    return indices(found)
