"""Gharehshiran, Krishnamurthy and Yin: Table I and Figures 1 to 4."""

import numpy as np
from _markdown import estimate, table

METHODS = ["AS", "RS", "UCB"]
DEFAULTS = ["smooth-best-response", "ucb"]
#: Table I, by rate and step: AS, RS and UCB for S = 10, and then for S = 100.
PAPER = {
    1: {
        10: (55, 39, 86, 11, 6, 43),
        50: (98, 72, 90, 30, 18, 79),
        100: (100, 82, 95, 48, 29, 83),
        500: (100, 96, 100, 79, 66, 89),
        1000: (100, 100, 100, 93, 80, 91),
        5000: (100, 100, 100, 100, 96, 99),
        10000: (100, 100, 100, 100, 100, 100),
    },
    10: {
        10: (29, 14, 15, 7, 3, 2),
        100: (45, 30, 41, 16, 9, 13),
        500: (54, 43, 58, 28, 21, 25),
        1000: (69, 59, 74, 34, 26, 30),
        5000: (86, 75, 86, 60, 44, 44),
        10000: (94, 84, 94, 68, 49, 59),
        20000: (100, 88, 100, 81, 61, 74),
        50000: (100, 95, 100, 90, 65, 81),
    },
}


def tables(run):
    static, switching = _marked(run("poisson-static")), _marked(run("poisson-switching"))
    cells = static.groupby(["problem", "solver", "observations"])

    def at(rate, largest, solver, step):
        observations = 2 * step if solver == "RS" else step
        problem = f"poisson-demand rate={rate} largest={largest}"
        return cells.get_group((problem, solver, observations))

    return {**_table_1(at), "poisson-effort": _figure_1(at), **_switching(switching)}


def _marked(results):
    # Two orders tie for the optimum, up to rounding.
    return results.trace.assign(wrong=lambda trace: trace["gap"] > 1e-12)


def _table_1(at):
    header = ["n", *(name for method in METHODS for name in (f"{method}, paper", method))]
    parts, gaps = [], {method: [] for method in METHODS}
    for rate, steps in PAPER.items():
        for largest, columns in ((10, slice(3)), (100, slice(3, 6))):
            rows = []
            for n, printed in steps.items():
                right = {s: 100.0 * ~at(rate, largest, s, n)["wrong"] for s in METHODS + DEFAULTS}
                rows.append([f"{n:,}"])
                for method, paper in zip(METHODS, printed[columns], strict=True):
                    rows[-1] += [paper, estimate(right[method], 0)]
                    gaps[method].append(abs(right[method].mean() - paper))
                rows[-1] += [estimate(right[solver], 0) for solver in DEFAULTS]
            defaults = [f"`{solver}`" for solver in DEFAULTS]
            parts.append(f"λ = {rate}, S = {largest}\n\n{table(header + defaults, rows)}")
    means = ", ".join(f"{method} {np.mean(gap):.1f}" for method, gap in gaps.items())
    parts.append(f"The mean distance from the paper's cells, in points: {means}.")
    return {"poisson-static": "\n\n".join(parts)}


def _figure_1(at):
    solvers = METHODS + DEFAULTS
    rows = [
        [f"{n:,}", *(estimate(at(1, 100, s, n)["effort_off_optimum"], 3) for s in solvers)]
        for n in (1000, 10000, 50000)
    ]
    return table(["n", *METHODS, *(f"`{solver}`" for solver in DEFAULTS)], rows)


def _switching(trace):
    jump = trace[trace["problem"] == "one jump"].groupby(["observations", "solver"])
    columns = {"wrong": "estimate wrong", "effort_off_optimum": "effort (35)"}
    rows = [
        [f"{n:,}", *(estimate(jump.get_group((n, m))[c], 2) for c in columns for m in METHODS)]
        for n in (999, 1050, 1100, 1200, 1500, 10000, 100000)
    ]
    header = ["Observations", *(f"{name}: {m}" for name in columns.values() for m in METHODS)]

    measures = ["next_off_optimum", "effort_off_optimum", "wrong"]
    settled = trace[(trace["problem"] != "one jump") & (trace["observations"] >= 40_000)]
    runs = settled.groupby(["problem", "solver", "run"])[measures].mean()
    speeds = [
        [epsilon, method, *(estimate(runs.loc[(problem, method), m], 3) for m in measures)]
        for epsilon in (0.0001, 0.001, 0.01, 0.1)
        for problem in [f"poisson-demand epsilon={epsilon}"]
        for method in METHODS
    ]
    names = ["ε", "Method", "Observations off the optimum", "Effort (35)", "Estimate wrong"]
    return {"poisson-jump": table(header, rows), "poisson-switching": table(names, speeds)}
