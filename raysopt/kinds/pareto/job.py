"""A front's keys, and its work."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.identity.fingerprint import as_json
from raysopt.kinds.pareto.procedure import Front
from raysopt.kinds.pareto.solver import FrontSearch
from raysopt.kinds.pareto.tables import doubts
from raysopt.model.expressions import read_statistic
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver
from raysopt.runner.judged_searches import JudgedSearches
from raysopt.runner.kind import Plan, Planning, Work
from raysopt.runner.remarks import on_points
from raysopt.runner.searches import given, point_to_observe
from raysopt.spec.entries import Resolved, make_solvers
from raysopt.spec.entry import SolverEntry

#: The search needs so many visits to points.
_LEAST_VISITS = 10
_MOST_FINAL = 40_000
#: So many replications can show that a chance is under 5%. A front is not cut below so many points.
_FOR_A_VERDICT, _FEWEST_POINTS = 75, 5


class ParetoJob(JudgedSearches):
    """Finds the points that no other beats on every one of several objectives."""

    recommends: ClassVar[bool] = True

    kind: str = "pareto"
    objectives: Any
    """Two to four statistics, each with its sense, as in {mass: min, max(stress): min}."""
    front_size: Annotated[Count, Field(ge=2, le=500)] | None = None
    """The most points to return. By default it grows with the budget, to 50 for two objectives and
    100 for more."""
    baseline: Any = None
    """Today's point, with which the answer is compared. It may break the constraints."""

    def check(self) -> None:
        if self.solvers:
            with within("solvers"):
                raise RaysoptError("A front has a search of its own: remove `solvers`.")
        with within("objectives"):
            _check_objectives(self.objectives)

    def posed(self, problem: Resolved[Problem]) -> Resolved[Problem]:
        instance, [(first, sense), *further] = problem.instance, self.objectives.items()
        with within("problems", problem.index):
            if instance.parts:
                raise RaysoptError(f"{problem.label} changes over time, so it has no one front.")
            if instance.failure_value is not None:
                raise RaysoptError(
                    "failure_value stands in for one objective, and a front has several. Remove "
                    "it, and set on_error to 'skip'."
                )
        goals = {"objective": first, "sense": sense, "further_objectives": dict(further)}
        return replace(problem, instance=replace(instance, exact=None, optimum=None, **goals))

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work]:
        instance, compared = problem.instance, self.baseline is not None
        budget = problem.entry.budget or self.budget
        if budget is None:
            raise RaysoptError("A front needs a budget: add it, such as 5000.")
        points, final = self._shares(instance, budget)
        with within("baseline"):
            baseline = point_to_observe(instance, self.baseline) if compared else None
        entry = SolverEntry(use=FrontSearch(points=points), label=self.kind)
        solver: Resolved[Solver] = make_solvers([entry], planning.code)[0]
        work = self.judged_search(
            planning,
            problem,
            solver,
            budget,
            final,
            1,
            None,
            Front,
            front_size=points,
            baseline=baseline,
        )
        objectives = {"objectives": [*map(list, self.objectives.items())]}
        yield replace(
            work,
            description=work.description | objectives,
            fingerprint=work.fingerprint | objectives | given(baseline=as_json(baseline)),
        )

    def _shares(self, problem: Problem, budget: int) -> tuple[int, int]:
        """The points to return, and the observations that are kept back to judge them."""
        visit, compared = Search(problem, budget, 0).block, int(self.baseline is not None)
        most = 50 if len(self.objectives) == 2 else 100
        wanted = self.front_size or min(round(1.4 * (budget / visit) ** 0.5), most)
        if problem.deterministic:
            points = self.front_size or min(budget, most)
            final = compared + (min(points, budget // 3) if self.history is not None else 0)
            needed = _LEAST_VISITS + final
        else:
            each = max(visit, 2)  # the least that gives an interval
            share = min(int((0.3 if problem.limits else 0.2) * budget), _MOST_FINAL)
            if problem.limits and not self.front_size:
                judged = (self.final_replications or share) // _FOR_A_VERDICT - compared
                wanted = min(wanted, max(judged, _FEWEST_POINTS))
            final = max(share, each * (wanted + compared))
            final = final if self.final_replications is None else self.final_replications
            points = min(wanted, final // each - compared)
            if points < (self.front_size or 2) and self.final_replications is not None:
                with within("final_replications"):
                    raise RaysoptError(
                        f"Each point of the front takes {each} final_replications: give at least "
                        f"{each * ((self.front_size or 2) + compared):,}."
                    )
            needed = _LEAST_VISITS * visit + final
        if budget < needed:
            with within("budget"):
                raise RaysoptError(
                    f"A budget of {budget:,} is too small: the search takes at least "
                    f"{_LEAST_VISITS * visit:,} calls, and {final:,} are kept back to judge its "
                    "points. Raise it, or lower front_size or final_replications."
                )
        return points, final

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        yield from on_points(plan, results)
        for pair in plan.pairs:
            yield from doubts(results, pair.labels)


def _check_objectives(objectives: Any) -> None:
    example = "as in {'mass': 'min', 'max(stress)': 'min'}"
    if not isinstance(objectives, Mapping) or not all(isinstance(t, str) and t for t in objectives):
        raise RaysoptError(f"objectives should give each statistic its sense, {example}.")
    if not 2 <= len(objectives) <= 4:
        remedy = "Optimize a single one." if len(objectives) < 2 else "Make the others constraints."
        raise RaysoptError(f"A front has 2 to 4 objectives, not {len(objectives)}. {remedy}")
    statistics = []
    for text, sense in objectives.items():
        with within(text):
            if not isinstance(sense, str) or sense not in ("min", "max"):
                raise RaysoptError(f"The sense of {text} should be 'min' or 'max', not {sense!r}.")
            if (statistic := read_statistic(text)) in statistics:
                raise RaysoptError(f"{text} is given twice, in two spellings: keep one.")
        statistics.append(statistic)
