"""A solver at work: its batches become requests, and its checkpoints a trace."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from time import monotonic

import numpy as np

from raysopt.engine.calling import users_traceback
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import OutOfTime, Run
from raysopt.errors import RaysoptError, warn
from raysopt.model.shapes import Series
from raysopt.model.solving.batch import Batch, Observed
from raysopt.model.solving.search import Search
from raysopt.model.solving.session import Session, solver_name
from raysopt.model.solving.solver import Solver
from raysopt.model.streams import stream_key
from raysopt.procedures.failure_watch import FailureWatch
from raysopt.procedures.history import History
from raysopt.procedures.inline import Inline
from raysopt.procedures.memory import Memory
from raysopt.procedures.point import gap
from raysopt.procedures.record import Common, Row, RunFailed, RunLog
from raysopt.procedures.scoring import first_state
from raysopt.procedures.stopping import Rules, Stopping

_NEWS_SECONDS = 0.5


class Searching:
    """Drives one solver on one run. `address` is the run whose random numbers it gets."""

    def __init__(
        self,
        run: Run,
        log: RunLog,
        common: Common,
        address: int,
        solver: Solver,
        search: Search,
        checkpoints: Sequence[int],
        rules: Rules,
        max_failure_rate: float,
        history: History | None = None,
    ) -> None:
        self._run, self._log, self._solver, self.search = run, log, solver, search
        problem = search.problem
        self._key = stream_key(common.seed, problem.name, address, "search")
        self.state = first_state(problem, common.seed, address, 0)
        self.watch = FailureWatch(problem, log, max_failure_rate)
        self._history = history
        self.memory = Memory(search, history) if problem.deterministic else None
        stops = rules != Rules()
        self._stopping = Stopping(rules, search, self.memory, log.evidence) if stops else None
        layers = [layer.around for layer in (self.memory, self._stopping) if layer]
        watched = common.record_all or bool(layers or problem.limits or problem.further_objectives)
        self._inline = Inline(run, search, self._key, self.state, watched)
        self._session = Session(solver, search, checkpoints, _layers=layers)
        self._unlearned = 0  # observations of a batch that ended the run
        self._moved = problem.unconstrained
        self._last_size = 1
        self._news_due = math.inf if problem.further_objectives else 0.0  # a front has no one best
        self._changed_at = 0
        self.trace: list[Row] = []
        self.exact = False
        self.stopped = False
        self.skips = run.skip
        #: The solver's own error, if it had one.
        self.crash: str | None = None
        #: Set this to a list to collect every observation.
        self.seen: list[History] | None = None

    @property
    def observations(self) -> int:
        return self._session.observations + self._unlearned

    @property
    def ended_by(self) -> str:
        if self.crash or self.stopped:
            return "crash" if self.crash else "max_time"
        if self._stopping and self._stopping.ended_by:
            return self._stopping.ended_by
        used_up = self._session.out_of_budget or self.search.remaining < self._last_size
        return "budget" if used_up else "solver"

    def perform(self) -> Generator[Request, Outcome, None]:
        with closing(self._session):
            try:
                yield from self._observe()
            except OutOfTime:
                self._stop()
        self._log.kept.answer = self.search.x
        problem, failures = self.search.problem, self._log.failures["search"]
        if problem.failure_value is None and not self.stopped and 0 < self.observations == failures:
            raise RunFailed(f"Every observation failed. {self._log.last_failure}")
        self._warn_if_stuck()

    def answer_with(self, x: np.ndarray) -> None:
        """Replace the last recommendation."""
        last = self.trace[-1]
        last["diagnostics"] = dict(last["diagnostics"])
        last.update(self._truth(x, last["diagnostics"]), x=x)

    def _observe(self) -> Generator[Request, Outcome, None]:
        run, log, session, search = self._run, self._log, self._session, self.search
        inline = self._inline
        stateful = search.problem.state is not None
        announced: dict[int, Request] = {}  # by ticket
        while True:
            try:
                batch = inline.ask(session) if search.is_compiled else session.ask()
            except Exception as error:
                batch = self._after_crash(error)
            if len(session.trace) > len(self.trace):
                self._note_checkpoints()
            if batch is None:
                return
            if monotonic() > self._news_due and session.observations:
                self._tell_how_far()
            if not stateful and (announced or len(session.issued) > 1):
                ticket, outcome = yield from self._one_of_several(announced)
                request, (batch, _) = announced.pop(ticket), session.issued[ticket]
            else:
                ticket, request = session.ticket, self._request(batch, session.streams)
                if stateful:  # each batch starts where the last one ended
                    request.state, request.fork = self.state, batch.fork
                    request.allowance = search.budget - session.observations
                if inline.begun is not None:
                    run.announce(request, begun=inline.begun)
                    inline.begun = None
                outcome = yield request
            self._unlearned = cost = outcome.cost or len(outcome.values)
            log.kept.answer = search.x
            log.see(request, outcome)
            if self._history:
                self._history.check_stand_in(outcome)
            if len(outcome.values) < batch.size:  # its own costs used the budget up
                session.out_of_budget = True
                session.finish()
                continue
            self._unlearned, self._last_size = 0, batch.size
            outputs = _with_gradients(outcome) if outcome.shaped else outcome.outputs
            seen = session.learn(ticket, outcome.values, outputs, cost)
            if stateful:
                self.state = inline.carry(outcome.state)
            if run.skip or self.memory or not self._moved or self.seen is not None:
                self._see(batch, outcome, seen)

    def _one_of_several(
        self, announced: dict[int, Request]
    ) -> Generator[Request, Outcome, tuple[int, Outcome]]:
        """Start every issued batch, and wait for the oldest or, if asynchronous, for any."""
        for ticket, (batch, streams) in self._session.issued.items():
            if ticket not in announced:
                announced[ticket] = self._request(batch, streams)
                self._run.announce(announced[ticket], ticket)
        if self.search.asynchronous:
            return (yield from self._run.first_ready())
        return self._session.ticket, (yield announced[self._session.ticket])

    def _request(self, batch: Batch, streams: np.ndarray) -> Request:
        points = batch.points.copy()
        return Request("search", self._key, points, streams, batch.first, batch.counts, batch.size)

    def _after_crash(self, error: Exception) -> Batch | None:
        """A solver's fault ends its search, as if it had returned."""
        self.crash = str(error) if isinstance(error, RaysoptError) else users_traceback(error)
        self._session.close()
        return self._session.ask()

    def _see(self, batch: Batch, outcome: Outcome, seen: Observed) -> None:
        if self.memory:
            self.memory.learn(seen)
        if self._run.skip:
            self.watch.see(batch, seen)
        if self.seen is not None:
            points = batch.points.repeat(batch.counts, axis=0)
            self.seen.append(History(points, outcome.values, outcome.outputs))
        self._moved = self._moved or self._is_away(batch.points)

    def _stop(self) -> None:
        """End the trace where the search is now."""
        self.stopped, spent = True, self._session.observations
        self._session.finish()
        del self._session.trace[len(self.trace) + 1 :]
        self._note_checkpoints()
        earlier = [row for row in self.trace[:-1] if row["observations"] < spent]
        self.trace = [*earlier, self.trace[-1] | {"observations": spent}]

    def _note_checkpoints(self) -> None:
        """Score new checkpoints by the truth now, while the state is still theirs."""
        last = None
        for observations, spent, x, diagnostics in self._session.trace[len(self.trace) :]:
            if last is None or last["x"] is not x:
                truth = self._truth(x, diagnostics)
                last = {"spent": spent, "x": x, "diagnostics": diagnostics} | truth
            self.trace.append(last | {"observations": observations})

    def _truth(self, x: np.ndarray, diagnostics: dict[str, float]) -> Row:
        problem = self.search.problem
        truth = problem.truth(x, self.state, diagnostics)
        self.exact = truth is not None
        if truth is None:
            return {}
        return {"objective": truth[0], "objective_se": 0.0, "gap": gap(problem, *truth)}

    def _tell_how_far(self) -> None:
        search, before = self.search, self._run.usage.so_far
        if before is None or not np.array_equal(before["x"], search.x):
            self._changed_at = self.observations
        known = self.memory and self.memory.best
        cost = known.cost if known else search.diagnostics().get("estimate")
        self._run.usage.so_far = {
            "x": search.x.copy(),
            "estimate": None if cost is None else search.problem.sign * float(cost),
            "observations": self.observations,
            "since_gain": self.observations - self._changed_at,
            "failures": dict(self._log.failures_by_kind),
        }
        self._news_due = monotonic() + _NEWS_SECONDS

    def _is_away(self, points: np.ndarray) -> bool:
        return bool((np.abs(points - self.search.start) > 1e-7 * self.search.scale).any())

    def _warn_if_stuck(self) -> None:
        problem = self.search.problem
        if self._moved or self._is_away(self.search.x) or self.crash or self.stopped:
            return
        if self.observations > 10 * self.search.block or self.ended_by == "solver":
            remedy = (
                "An equality in `feasible` is never met by chance: state it under `constraints`."
                if problem.linear is None
                else "Check that they leave room, and use auto, which can follow an equality."
            )
            warn(
                f"{solver_name(self._solver)} never left its start on {problem.name}, since the "
                f"rules on the variables allowed none of its moves. {remedy}"
            )


def _with_gradients(outcome: Outcome) -> dict[str, np.ndarray]:
    """A solver sees only numbers, so it gets a supplied gradient as `gradient[0]` and so on."""
    outputs = dict(outcome.outputs)
    for name, items in outcome.shaped.items():
        if name != "gradient" and not name.startswith("gradient of "):
            continue
        given = {i: item.values for i, item in enumerate(items) if isinstance(item, Series)}
        columns = np.full((max(map(len, given.values()), default=0), len(items)), np.nan)
        for i, values in given.items():
            columns[: len(values), i] = values
        outputs |= {f"{name}[{j}]": column for j, column in enumerate(columns)}
    return outputs
