"""Chang: both algorithms and their variants on OneMax and the stochastic knapsack."""

from _markdown import estimate, table


def tables(run):
    return {"elitist-ec": _gaps(run("elitist-ec").trace)}


def _gaps(trace):
    last = trace[trace.observations == trace.groupby("problem").observations.transform("max")]
    budgets = last.groupby("problem", sort=False, observed=True).observations.max()
    rows = [
        [solver, *(_cell(own.gap[own.problem == problem]) for problem in budgets.index)]
        for solver, own in last.groupby("solver", sort=False, observed=True)
    ]
    return table(["Solver", *(f"{name} ({n:,})" for name, n in budgets.items())], rows)


def _cell(gaps):
    return f"{estimate(gaps, 3)}; {(gaps < 1e-9).sum()} of {len(gaps)}"
