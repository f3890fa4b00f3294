"""What a reader must know before trusting a study's verdicts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from raysopt.analysis.report.parts import Alert, listed
from raysopt.kinds.study.curves import Contest
from raysopt.kinds.study.standings import UNEQUAL_BUDGETS, UNPAIRED
from raysopt.stats.comparisons import ROUNDING, paired_differences

#: With {independent: false}, their noise is one normal draw that is added at every point.
_ADDED_NOISE = ("goldstein-price", "rosenbrock", "pinter", "griewank")


def caveats(table: pd.DataFrame, contests: Mapping[str, Contest]) -> Iterator[Alert | str]:
    def noted(note: str) -> list[str]:
        notes = table.get("note", [""] * len(table))
        return [p for p, own in zip(table["problem"], notes, strict=True) if note in own]

    if problems := noted(UNEQUAL_BUDGETS):
        yield Alert(
            f"The solvers had unequal budgets on {listed(problems)}. The verdicts compare what "
            "each reached with its own budget, which favours the larger."
        )
    if problems := noted(UNPAIRED):
        yield (
            f"On {listed(problems)}, some solvers share too few runs to be compared in pairs, as "
            "with different seeds. They are compared unpaired, which takes more runs."
        )
    if "gradients" in table:
        yield (
            f"{listed(table['solver'][table['gradients']])} used the simulator's gradients in the "
            "rows that say so. The other runs saw only values."
        )
    if problems := [label for label, contest in contests.items() if _noise_cancels(contest)]:
        ours = any(contests[label].problem["use"] in _ADDED_NOISE for label in problems)
        remedy = (
            " A bundled function has independent noise with {independent: true}." if ours else ""
        )
        yield (
            f"On {listed(problems)}, paired differences between points have no variance: common "
            "random numbers cancel the noise exactly. A solver that uses them is in effect solving "
            f"a problem without noise, which flatters it.{remedy}"
        )
    if problems := [label for label in contests if _differ_by_a_constant(table, contests[label])]:
        yield (
            f"On {listed(problems)}, the paired differences between some solver and the best have "
            "no variance: every run gave the same difference, so the runs may only repeat each "
            "other."
        )


def _noise_cancels(contest: Contest) -> bool:
    settings = contest.problem["settings"]
    if contest.problem["use"] in _ADDED_NOISE:
        return settings.get("noise") != 0 and not settings.get(
            "independent", contest.problem["fingerprint"].get("revision", 1) > 1
        )
    found = []
    for curves in (curves for curves in contest.curves if not curves.exact):
        start, end = curves.batches[:, 0], curves.batches[:, -1]
        noise, left = np.ptp(start, axis=1), np.ptp(end - start, axis=1)
        moved = np.abs(end - start)[:, 0] > 0
        found += list((left < 1e-9 * noise)[moved & (noise > 0)])
    return bool(found) and all(found)


def _differ_by_a_constant(table: pd.DataFrame, contest: Contest) -> bool:
    best = set(table["solver"][(table["problem"] == contest.label) & (table["verdict"] == "best")])
    ends = {curves.solver: curves.objective[:, -1] for curves in contest.curves}
    for yardstick in best & ends.keys():
        for end in ends.values():
            d = paired_differences(end, ends[yardstick])
            if len(d) > 1 and d.any() and np.ptp(d) <= ROUNDING * np.abs(d).max():
                return True
    return False
