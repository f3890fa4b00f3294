"""The section of a study's page on how soon the solvers solve their problems."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from raysopt.analysis.report.parts import BANDS, Alert, Bound, Part, Plot, counted, listed
from raysopt.kinds.study import figures
from raysopt.kinds.study.curves import Contest
from raysopt.kinds.study.figures.profiles import TOLERANCE, run_by_all
from raysopt.kinds.study.page.tracking import switches
from raysopt.stats import bootstrap

#: A profile has one panel however many problems it is over, but each takes time.
_MOST_PROFILED = 100


def has_curves(contest: Contest) -> bool:
    """With no checkpoint between the start and the end, nothing is known of the way."""
    return any(len(curves.checkpoints) > 2 for curves in contest.curves)


def solvability(
    bound: Bound, contests: Sequence[Contest], shown: Sequence[Contest], solvers: Sequence[str]
) -> Iterator[Part]:
    traced = [c for c in contests if has_curves(c) and len(c.runs) > 1 and not switches(c)]
    steady = [contest for contest in traced if np.isfinite(contest.first_gap)][:_MOST_PROFILED]
    if not steady:
        return
    words = [
        f"A run is solved once its gap is below {TOLERANCE:.0%} of the mean gap at the start.",
        "A run that failed and left no score is never solved.",
    ]
    if not all(contest.knows_optimum for contest in steady):
        words.append("Where no optimum is known, the best answers of any run stand in for it.")
    if len(steady) == _MOST_PROFILED:
        words.append(f"The profiles are over the first {_MOST_PROFILED} problems.")
    if idle := [contest.label for contest in traced if not np.isfinite(contest.first_gap)]:
        words.append(f"There is no gap to close on {listed(idle)}, which these figures leave out.")
    yield " ".join(words)
    if noisy := [contest.label for contest in steady if _is_too_noisy(contest)]:
        yield Alert(
            f"On {listed(noisy)}, the scores are too noisy to say reliably whether a run is "
            "solved. Raise post_replications and run the job again, which only scores again."
        )
    caption = f"The share of runs solved by each share of the budget. {BANDS}"
    panels = [contest.label for contest in shown if contest in steady]
    yield Plot("solve-times", "Solve times", caption, bound(figures.solve_times, problems=panels))
    bound = partial(bound, problems=[contest.label for contest in steady])
    yield from _profiles(bound, steady, solvers)
    caption = "A mark for each problem and solver. Left is quicker, and lower is more reliable."
    yield Plot("areas", "Area under the progress curve", caption, bound(figures.area_scatter))


def _profiles(bound: Bound, steady: Sequence[Contest], solvers: Sequence[str]) -> Iterator[Part]:
    ran = {c: [curves for curves in c.curves if curves.solver in solvers] for c in steady}
    common = run_by_all(ran)
    if not common:
        yield "No problem was run by every solver, so no profile can compare them all."
    elif len(steady) > 1:
        caption = "The solve times, averaged over the problems that every solver ran."
        yield Plot(
            "solvability", "Solvability profile", caption, bound(figures.solvability_profile)
        )
    caption = "Each solver's share solved, less that of the quickest. Below zero is behind."
    yield Plot("difference", "Difference profile", caption, bound(figures.difference_profile))
    everywhere = set(solvers).intersection(*({c.solver for c in group} for group in ran.values()))
    if len(common) < len(steady) and len(everywhere) > 1:
        caption = f"Of the {counted(len(everywhere), 'solver')} that ran every problem."
        draw = bound(figures.solvability_profile, solvers=everywhere)
        yield Plot("solvability-all", "Solvability profile on all problems", caption, draw)


def _is_too_noisy(contest: Contest) -> bool:
    """Whether noise alone would often hide that a run has reached the optimum."""
    errors = np.concatenate([curves.std_error[:, -1] for curves in contest.curves])
    return bool(2 * bootstrap.quantile(0.5)(errors, 0) > TOLERANCE * contest.first_gap)
