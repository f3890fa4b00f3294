"""A global sensitivity's keys, and its work."""

from collections.abc import Iterator
from typing import Any, ClassVar

from raysopt.analysis.findings import findings_of
from raysopt.analysis.results import Results, load
from raysopt.analysis.stored_calls import digest_of_calls, stored_calls
from raysopt.errors import RaysoptError, within
from raysopt.kinds.global_sensitivity.design import sobol_points
from raysopt.kinds.global_sensitivity.procedure import Known, SobolIndices
from raysopt.kinds.global_sensitivity.stored import stored_findings
from raysopt.kinds.global_sensitivity.tables import doubts
from raysopt.kinds.global_sensitivity.uncertain import with_uncertain
from raysopt.kinds.global_sensitivity.variables import inputs_of, points_at, refuse_ties
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.streams import generator, stream_key
from raysopt.runner.earlier import is_same_model
from raysopt.runner.fitting import Fitting
from raysopt.runner.kind import Plan, Planning, Work
from raysopt.spec.entries import Resolved
from raysopt.spec.values import Location, Texts


class GlobalSensitivityJob(Fitting):
    """Finds each input's share of the variance of each output's mean."""

    makes: ClassVar[tuple[str, ...]] = ()
    budgets: ClassVar[tuple[int, int]] = (100, 200_000)
    after_failures: ClassVar[str] = "the intervals allow for what may lie where calls fail"

    kind: str = "global-sensitivity"
    budget: Count | None = None
    """Calls of the simulator."""
    outputs: Texts = []
    """Numbers that each replication has, such as `deaths` or `max(infected)`. By default, every
    output that is a number or a flag."""
    history: Location | None = None
    """In place of a budget: the folder of a design that was evaluated with `crn: false`."""

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work]:
        if self.history is not None:
            yield self._from_history(self.history, planning, problem)
            return
        instance, budget = problem.instance, self.calls_for(problem, self.budget)
        inputs, record = (
            inputs_of(instance.space, int(not instance.uncertain)),
            self.record or "all",
        )
        rng = generator(stream_key(self.seed, instance.name, 0, "start"))
        units = sobol_points(len(inputs), max(budget, 4096), rng)
        points = points_at(instance.space, inputs, units)
        refuse_ties(instance, points)
        units = units[:budget]
        if instance.uncertain:
            key = stream_key(self.seed, instance.name, 0, "search")
            inputs, units = with_uncertain(inputs, units, instance.uncertain, key)
        common = planning.common(problem, record)
        procedure = SobolIndices(common, inputs, units, points[:budget], self.outputs)
        fingerprint = {"budget": budget, "outputs": self.outputs, "record": record}
        observations = budget * instance.block
        yield Work(
            self, problem, self.kind, procedure, observations, {"budget": budget}, fingerprint
        )

    def _from_history(self, folder: Any, planning: Planning, problem: Resolved[Problem]) -> Work:
        with within("history"):
            if self.budget is not None:
                raise RaysoptError(
                    "A stored design needs no new calls: give `history` or `budget`."
                )
            earlier = load(folder)
            calls = stored_calls(earlier, problem.label)
            described = planning.described[problem.label]
            if not is_same_model(earlier, calls.label, problem.instance, described):
                raise RaysoptError(
                    f"The design in {self.history} is of another model than {problem.label}, or of "
                    "an earlier version. Run it again, or give a `budget` instead."
                )
            found = stored_findings(calls, self.outputs, problem.instance.outputs, self.seed)
        history = digest_of_calls(calls.points, calls.outcome)
        fingerprint = {"history": history, "outputs": self.outputs, "record": "summary"}
        procedure = Known(planning.common(problem, "summary"), found)
        return Work(self, problem, self.kind, procedure, 1, {}, fingerprint)

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        for found in findings_of(results).values():
            yield from doubts(found)
