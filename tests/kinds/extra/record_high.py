"""A whole kind of job in one file: the highest of many observations at each problem's start."""

from dataclasses import dataclass

import numpy as np

from raysopt.analysis.kind_tables import Tables
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import Listing, Section
from raysopt.kinds.sensitivity.job import SensitivityJob
from raysopt.procedures.record import Common, RunLog
from raysopt.procedures.scoring import Scorer
from raysopt.runner.kind import Kind, Work


@dataclass(frozen=True)
class Highest:
    common: Common
    draws: int

    def __call__(self, run):
        log, x = RunLog(run, self.common), run.problem.space.encode(run.problem.start)
        scorer = Scorer(run.problem, self.common.seed, run.index, log)
        outcome = yield from scorer.observe(x[None], self.draws)
        row = {"status": "done", "observations": self.draws, "failures": 0, "x": x}
        return log.record(row | {"objective": outcome.values.max()})


class RecordHighJob(Kind):
    makes = ()

    kind: str = "record-high"
    draws: int
    """How many observations to make."""
    explain: bool = False
    """Whether to go on to the point's sensitivity."""

    def work(self, planning, problem):
        procedure = Highest(planning.common(problem, "summary"), self.draws)
        fingerprint = {"draws": self.draws, "record": "summary"}
        yield Work(self, problem, self.kind, procedure, self.draws, {}, fingerprint)

    @property
    def goes_on(self):
        return self.explain

    def further_work(self, planning, problem, answer):
        return self.as_kind(SensitivityJob, x=np.array(answer["x"])).work(planning, problem)


class RecordHighTables(Tables):
    def summary(self):
        runs = self.data.runs
        return runs.loc[runs.solver == "record-high", ["problem", "objective"]]


class RecordHighPage(Page):
    title = "Record high"

    def of_run(self, answer):
        words = f"The record is {answer.run['objective']:.3f}."
        return [Section("Answer", [words, Listing("records", self.results.summary())])]
