"""What the kinds share whose searches learn from history and end in final replications."""

from dataclasses import replace
from typing import Any

from raysopt.errors import RaysoptError, within
from raysopt.identity.fingerprint import as_json
from raysopt.model.problem import Problem
from raysopt.model.settings import Natural
from raysopt.model.solving.solver import Solver
from raysopt.procedures.search import SearchRun
from raysopt.runner.checkpoints import read_checkpoints
from raysopt.runner.earlier import earlier_work, history_digest
from raysopt.runner.kind import Planning, Work
from raysopt.runner.searches import Searches, in_blocks
from raysopt.spec.entries import Resolved

_RECORDED_BY_DEFAULT = 10**6
_MOST_FINAL = 10_000
_CHECKPOINTS = 50


class JudgedSearches(Searches):
    final_replications: Natural | None = None
    """The part of the budget that judges the result. By default 5%, and more for a baseline, a
    risk or constraints on outputs."""
    history: Any = None
    """Earlier evaluations, which cost no budget: a table, or a results folder."""

    def judged_search(
        self,
        planning: Planning,
        problem: Resolved[Problem],
        solver: Resolved[Solver],
        budget: int,
        final: int,
        checkpoints: Any = None,
        warm_start: Any = None,
        procedure: type[SearchRun] = SearchRun,
        nested: int = 0,
        **more: Any,
    ) -> Work:
        """`final` and `nested` observations are kept back. `more` is for the procedure."""
        searching = budget - final - nested
        with within("checkpoints"):
            marks = read_checkpoints(checkpoints, searching, _CHECKPOINTS)
        described = planning.described[problem.label]
        warm, history = earlier_work(warm_start, self.history, problem, described)
        generation = warm[1] if warm else 0
        fingerprint = {"final_replications": final, "warm_start": as_json(warm)}
        if self.history is not None:  # a table does not say which random numbers made it
            fingerprint["history"] = history_digest(history)
            generation += 1 + int(fingerprint["history"], 16) % 2**28
        record = self.record or ("all" if budget <= _RECORDED_BY_DEFAULT else "summary")
        run = procedure(
            planning.common(problem, record),
            solver.instance,
            searching,
            marks,
            self.max_failure_rate,
            final_replications=final,
            nested_replications=nested,
            warm_start=warm[0] if warm else None,
            generation=generation,
            history=history,
            **more,
        )
        work = self.work_of(problem, solver, run)
        return replace(
            work,
            description=work.description | {"final_replications": final, "warm_starts": generation},
            fingerprint=work.fingerprint | fingerprint,
        )


@within("final_replications")
def final_share(given: int | None, problem: Problem, budget: int, compared: bool = False) -> int:
    """The observations that judge an answer, which may be `compared` with a baseline."""
    block = problem.block
    least = 2 * max(block, 2) if compared else 0  # for an interval of the answer and the baseline
    if problem.deterministic:
        final = least = int(compared)
    elif given is not None:
        final = in_blocks(given, block)
    elif problem.limits or not problem.has_a_mean_objective or compared:
        share = 0.3 if problem.limits else 0.1 if problem.has_a_mean_objective else 0.2
        final = max(in_blocks(min(int(share * budget), 4 * _MOST_FINAL), block), least)
    else:
        wanted = min(budget // 20, _MOST_FINAL)
        final = in_blocks(wanted, block)
        return final if wanted >= 5 and final <= budget // 4 else 0
    if final >= budget:
        raise RaysoptError(
            f"final_replications ({final}) must leave some of the budget ({budget})."
        )
    if final < least:
        raise RaysoptError(f"A baseline needs at least {least} final_replications, not {final}.")
    return final
