"""A program written against the third release. It must go on working, so never edit it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from raysopt.problems.program import program_problem
from scipy import stats

import raysopt as ro
from raysopt.analysis import figures

HERE = {"workers": 0, "progress": False}


def herd(x, rng):
    size = 10 + rng.poisson(x["birth"] * x.get("climate", 1), size=8).cumsum()
    return {
        "size": pd.Series(size, index=range(2000, 2008)),
        "cost": x["birth"] + x["gain"] + rng.exponential(),
        "fate": "large" if size[-1] > 40 else "small",
        "fence": 5.0,
    }


levels = {"birth": [2, 6], "gain": [0, 1]}
results = ro.sweep(herd, levels, replications=6, out="before", **HERE)
assert {"point", "birth", "replication", "seed", "cost", "fate"} <= set(results.observations)
assert {"point", "birth", "replication", "index", "value"} <= set(results.series("size"))
assert {"point", "index", "n", "mean", "ci_low", "ci_high"} <= set(results.curves("size"))
assert {"variable", "level", "mean", "ci_low", "ci_high"} <= set(results.effects("cost"))
figures.curves(results, "size", by="birth")
figures.heat_map(results, "birth", "gain", "cost")

ro.sweep(herd, levels, replications=4, out="after", **HERE)
changes = ro.diff("before", "after")
assert {"output", "point", "difference", "ci_low", "ci_high"} <= set(changes)
assert set(changes.change) == {"identical"}
command = [sys.executable, "-m", "raysopt", "diff", "before", "after"]
assert "identical" in subprocess.check_output(command, text=True)

space = ro.Variables(birth=ro.Real(1, 9), gain=ro.Real(0, 1))
outputs = {
    "cost": ro.Output(lower=0, upper=500),
    "fence": ro.Output(deterministic=True),
    "size": ro.Output(after_end="last", error="2%"),
}
problem = ro.Problem(herd, space, outputs=outputs)
plans = [{"label": "Plan B", "birth": 3, "gain": 0}]
assert ro.evaluate(problem, plans, half_width={"max(size)": "10%"}, **HERE).label[0] == "Plan B"
assert len(ro.evaluate(problem, {"sobol": 4}, 2, **HERE)) == 4

indices = ro.global_sensitivity(problem, budget=300, outputs=["max(size)"], **HERE)
assert {"first_order", "first_order_low", "total", "total_high", "noise"} <= set(indices)
assert indices.input[indices.total.idxmax()] == "birth"

counted = pd.Series([14, 23, 30, 42], index=[2000, 2002, 2004, 2007])
fit = ro.calibrate(problem, {"size": counted}, budget=300, out="fit", **HERE)
assert isinstance(fit, ro.Fit) and (fit.verdict, fit.misfits) == ("fits", [])
assert list(fit.intervals) == ["variable", "mean", "ci_low", "ci_high"]
assert set(fit.x) == set(fit.samples) == {"birth", "gain"}

front = ro.pareto(problem, {"cost": "min", "max(size)": "max"}, budget=300, front_size=4, **HERE)
assert {"birth", "cost", "cost_low", "max(size)_high", "verdict"} <= set(front)

unsure = ro.Problem(
    herd,
    space,
    objective="cost",
    constraints=["last(size) >= 30"],
    uncertain={"climate": stats.norm(1, 0.1)},
)
further = {"output": "last(size)", "limits": [20, 50]}
best = ro.optimize(unsure, budget=400, parallelism=2, asynchronous=True, tradeoff=further, **HERE)
assert best.verdict in ("met", "undecided")

fitted = ro.Problem(herd, ro.Variables(climate=ro.Real(0, 2)), uncertain="fit")
assert len(ro.evaluate(fitted, [{"climate": 1}], 3, **HERE)) == 1

noisy = ro.Problem(lambda x, rng: x[0] + rng.normal(), ro.Finite(range(6)))
pick = ro.select_best(noisy, delta=0.5, budget=2000, crn=False, **HERE)
assert pick.guaranteed and pick.margin <= 0.5

Path("solve.py").write_text("open('out.csv', 'w').write('t,y\\n1,5\\n2,7\\n')")
program = program_problem(
    ["{python}", "solve.py", "{a}"],
    ro.Variables(a=ro.Integer(0, 9)),
    result={"file": "out.csv", "index": "t"},
    keep=["*.csv"],
    deterministic=True,
)
curve = ro.sweep(program, {"a": [7]}, 1, out="program", **HERE).series("y")
assert np.array_equal(curve[["index", "value"]], [[1, 5], [2, 7]])
