"""Tables 1, 3, 4 and 5 of Hu, Fu and Marcus."""

from collections.abc import Callable

import pandas as pd
from _markdown import estimate, table

import raysopt as ro

FUNCTIONS = {"goldstein-price": 3, "rosenbrock": 1, "pinter": 1, "griewank": 1}
TABLE_1 = {
    "SMRAS": ["3.12 (0.01)", "1.37 (0.02)", "1.60 (0.03)", "1.75 (0.03)"],
    "SMRAS, old mean": None,
    "SPSA": ["31.2 (11.7)", "2.02 (0.20)", "116.4 (6.1)", "6.54 (0.15)"],
    "SA": ["18.8 (3.2)", "4.21 (0.22)", "14.2 (1.5)", "3.89 (0.09)"],
}
#: A row per case, at 10^3, 10^4, 10^5 and 10^6 periods.
TABLE_3 = {
    "SMRAS": [
        [None, "996.2 (26.2)", "820.1 (9.1)", "747.3 (1.0)"],
        [None, "2342.3 (14.7)", "2263.3 (8.2)", "2216.6 (2.8)"],
        [None, "1310.8 (15.7)", "1291.4 (13.6)", "1219.5 (3.7)"],
        [None, "2737.3 (13.9)", "2690.2 (5.2)", "2663.5 (3.3)"],
    ],
    "SPSA q=1": [
        ["1399.7 (85.0)", "968.6 (37.9)", "836.8 (17.1)", "813.6 (17.1)"],
        ["2903.7 (101.3)", "2447.1 (63.8)", "2312.9 (35.4)", "2242.2 (14.6)"],
        ["2204.8 (189.8)", "1774.6 (161.7)", "1559.3 (135.1)", "1378.3 (87.8)"],
        ["4358.2 (418.7)", "3123.0 (144.6)", "2943.7 (119.5)", "2819.2 (85.3)"],
    ],
    "SPSA q=10": [
        [None, "1498.1 (94.6)", "950.5 (33.3)", "829.6 (16.7)"],
        [None, "2956.7 (97.3)", "2402.2 (34.8)", "2265.9 (11.8)"],
        [None, "2979.1 (500.8)", "1640.6 (117.8)", "1468.1 (87.3)"],
        [None, "4337.6 (518.3)", "2987.1 (101.0)", "2845.9 (76.8)"],
    ],
}
#: By servers, a row per number of spaces: simulations, hits in 16 runs, throughput, optimum.
TABLES_4_AND_5 = {
    3: [
        ("33.1 (4.9)", 16, "0.634 (0.0004)", 0.634),
        ("46.8 (3.2)", 16, "0.674 (0.0006)", 0.674),
        ("43.9 (1.5)", 16, "0.711 (0.0006)", 0.711),
        ("49.8 (3.5)", 14, "0.735 (0.0006)", 0.736),
        ("50.4 (3.7)", 13, "0.758 (0.0011)", 0.759),
        ("64.0 (6.3)", 12, "0.776 (0.0014)", 0.778),
        ("59.1 (4.3)", 14, "0.792 (0.0010)", 0.792),
        ("63.9 (4.8)", 10, "0.805 (0.0012)", 0.806),
        ("60.6 (3.5)", 10, "0.817 (0.0007)", 0.818),
        ("63.7 (5.7)", 12, "0.826 (0.0010)", 0.827),
    ],
    5: [
        ("102 (7.5)", 16, "0.523 (0.0007)", 0.521),
        ("129 (14.8)", 16, "0.555 (0.0004)", 0.551),
        ("175 (15.7)", 16, "0.587 (0.0005)", 0.582),
        ("251 (25.9)", 11, "0.606 (0.0012)", 0.603),
        ("337 (42.0)", 10, "0.626 (0.0007)", 0.621),
        ("469 (55.2)", 8, "0.644 (0.0011)", 0.642),
        ("456 (58.2)", 7, "0.659 (0.0011)", 0.659),
        ("445 (54.9)", 7, "0.674 (0.0011)", 0.674),
        ("591 (56.1)", 6, "0.689 (0.0014)", 0.689),
        ("529 (54.0)", 8, "0.701 (0.0011)", 0.701),
    ],
}
NONE = "\N{EN DASH}"


def tables(run: Callable[[str], "ro.Results"]) -> dict[str, str]:
    return {
        "smras-1": functions(
            pd.concat([run("smras-functions").runs, run("smras-covariance").runs])
        ),
        "smras-3": inventory(run("smras-inventory").trace),
        "smras-4": buffers(run("smras-buffers").runs, 3),
        "smras-5": buffers(run("smras-buffers").runs, 5),
    }


def functions(runs: pd.DataFrame) -> str:
    values = runs.groupby(["solver", "problem"], observed=True).objective
    rows = [["optimum", "", *FUNCTIONS.values()]]
    for solver, printed in TABLE_1.items():
        if printed:
            rows.append([solver, "paper", *printed])
        decimals = 3 if solver.startswith("SMRAS") else 2
        ours = [estimate(values.get_group((solver, name)), decimals) for name in FUNCTIONS]
        rows.append([solver, "raysopt", *ours])
    return table(["Solver", "Source", "Goldstein-Price", "Rosenbrock", "Pintér", "Griewank"], rows)


def inventory(trace: pd.DataFrame) -> str:
    groups = trace.groupby(["solver", "problem", "observations"], observed=True)
    rows = []
    for solver, cases in TABLE_3.items():
        for case, printed in enumerate(cases, 1):
            optimum = f"{ro.get_problem('inventory', case=case).optimum:.1f}"
            seen = [
                groups.get_group((solver, f"inventory case={case}", 10**k)) for k in range(1, 5)
            ]
            ours = [estimate(at.objective, 1) if at.spent.any() else NONE for at in seen]
            rows.append([solver, case, optimum, "paper", *(cell or NONE for cell in printed)])
            rows.append(["", "", "", "raysopt", *ours])
    header = ["Solver", "Case", "Optimum", "Source", "10^3 periods", "10^4", "10^5", "10^6"]
    return table(header, rows)


def buffers(runs: pd.DataFrame, servers: int) -> str:
    rows = []
    for spaces, (simulations, hits, throughput, optimum) in enumerate(TABLES_4_AND_5[servers], 1):
        ours = runs[runs.problem == f"{servers} servers spaces={spaces}"]
        exact = ro.get_problem("tandem-line", servers=servers, spaces=spaces).optimum
        found = 16 * (ours.gap.abs() < 1e-9)
        rows.append(
            [
                spaces,
                *(f"{optimum:.3f}", f"{exact:.4f}"),
                *(throughput, estimate(ours.objective, 4)),
                *(hits, estimate(found, 1)),
                *(simulations, estimate(ours.observations, 1)),
            ]
        )
    columns = ["Optimum", "Throughput", "Hits in 16", "Simulations"]
    return table(["Spaces", *(h for c in columns for h in (f"{c}, paper", "raysopt"))], rows)
