"""A study's keys, and the runs that they ask for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from pydantic import Field

from raysopt.analysis.described import of_pair
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.kinds.study.procedure import ScoredSearch
from raysopt.model.problem import Problem
from raysopt.model.settings import Count, Natural
from raysopt.model.solving.solver import Solver
from raysopt.procedures.scoring import Rescore
from raysopt.runner.checkpoints import read_checkpoints
from raysopt.runner.kind import Pair, Plan, Planning, Todo, Work
from raysopt.runner.plan import check_size
from raysopt.runner.remarks import on_gaps, on_noise, rows_of
from raysopt.runner.searches import TracedSearches, in_blocks
from raysopt.runner.stored_runs import StoredRuns
from raysopt.spec.entries import Resolved
from raysopt.spec.entry import SolverEntry
from raysopt.store.schema import KEYS

MAX_RUN_NUMBER = 2_000_000_000
_CHECKPOINTS = 10
_RESCORED_TOGETHER = 50


class ReplicationStudy(TracedSearches):
    """Compares solvers: each runs on each problem, many times."""

    kind: str = "study"
    solvers: list[SolverEntry] = Field(min_length=1)
    """What to search with."""
    runs: Count = 1
    """Independent runs of every problem-solver pair."""
    first_run: Natural = 0
    """The number of the first run, so that several people can share a study and merge it."""
    post_replications: Natural = 100
    """Observations that score each checkpoint, if the problem has no exact value."""

    def search(
        self, planning: Planning, problem: Resolved[Problem], solver: Resolved[Solver]
    ) -> Work:
        instance, budget = problem.instance, self.budget_of(problem, solver)
        post = in_blocks(self.post_replications, instance.block)
        with within("checkpoints"):
            marks = read_checkpoints(self.checkpoints, budget, _CHECKPOINTS)
        run = ScoredSearch(
            planning.common(problem, self.record or "summary"),
            solver.instance,
            budget,
            marks,
            self.max_failure_rate,
            rules=self.rules,
            post_replications=post,
        )
        exact = _is_exact(instance) and not instance.limits
        scoring = 0 if exact else len(marks) * (min(post, 1) if instance.deterministic else post)
        runs = range(self.first_run, self.first_run + self.runs)
        return replace(self.work_of(problem, solver, run), observations=budget + scoring, runs=runs)

    def made_solvers(self, planning: Planning) -> list[Resolved[Solver]]:
        if not planning.solvers:
            with within("runs" if self.runs > 1 else "solvers"):
                check_size(self.pair_count, self.runs)
            if self.first_run + self.runs > MAX_RUN_NUMBER:
                with within("first_run"):
                    raise RaysoptError(
                        f"Runs are numbered up to {MAX_RUN_NUMBER:,}: lower first_run."
                    )
        return super().made_solvers(planning)

    def todo(self, pair: Pair, stored: StoredRuns) -> Iterator[Todo]:
        """The missing runs, and new scores for those with other post-replications."""
        yield from super().todo(pair, stored)
        search, runs = pair.procedure, stored.runs_of(pair.labels)
        assert isinstance(search, ScoredSearch)
        n = search.post_replications
        outdated = runs["run"][runs["done"] & ~np.isin(runs["post_replications"], [-1, n])].tolist()
        if not n or not outdated:
            return
        tables = [of_pair(stored.table(t), pair.labels).combine_chunks() for t in ("runs", "trace")]
        for start in range(0, len(outdated), _RESCORED_TOGETHER):
            some = outdated[start : start + _RESCORED_TOGETHER]
            spans = [t["run"].to_numpy().searchsorted([some[0], some[-1] + 1]) for t in tables]
            rows = [table.take(np.arange(*span)) for table, span in zip(tables, spans, strict=True)]
            rescore = Rescore(search.common, n, *rows)
            yield pair.todo(stored, rescore, some, n * len(search.checkpoints))

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        yield from on_noise(plan, results, _scores_never_vary)
        rows = results._table("runs", [*KEYS, "post_replications", "scoring_failures", "outputs_n"])
        rows = rows.filter(pc.field("scoring_failures") == 0)
        yield from on_gaps(plan, rows, rows["post_replications"].to_numpy())


def _is_exact(problem: Problem) -> bool:
    return all(part.exact for part in problem.parts or [problem])


def _scores_never_vary(pair: Pair, results: Results) -> bool:
    # SimOpt's models are sound and not the user's to mend, and DYNAMNEWS-1 sells out every time.
    use = results.study["problems"][pair.labels[0]]["use"]
    if _is_exact(pair.problem) or use.startswith("simopt:"):
        return False
    rows = rows_of(pair, results, "runs", ["post_replications", "objective_se", "outputs_se"])
    errors = [row["objective_se"] for row in rows if (row["post_replications"] or 0) >= 10]
    others_vary = any(error for row in rows for _, error in row["outputs_se"] or ())
    return 0 in errors and not any(errors) and not (pair.problem.limits and others_vary)
