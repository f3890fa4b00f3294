"""Notes what a job changes by running, such as a counter, a cache or a log. That is no input."""

from collections.abc import Callable
from contextlib import chdir
from functools import partial
from typing import Any

from raysopt.identity.fingerprint import Files, problem_digests, solver_digests
from raysopt.identity.sources import stamp_of
from raysopt.runner.kind import Plan
from raysopt.store.comparing import all_of
from raysopt.store.description import ANY_CONTENT, Description, Digests, pairs_of


class SideEffects:
    """Make it before the job's first call, and let it `note` before each commit."""

    def __init__(self, plan: Plan, description: Description) -> None:
        self._plan, self._description = plan, description
        with chdir(plan.job.folder):
            self._problems = {
                label: _Watch(partial(problem_digests, problem, plan.secrets))
                for label, problem in plan.instances.items()
            }
            solvers = {id(pair.solver): pair.solver for pair in plan.pairs if pair.solver}
            self._solvers = {key: _Watch(partial(solver_digests, s)) for key, s in solvers.items()}

    def note(self, ended: bool) -> None:
        """While the job runs, only files are looked at: a kill leaves nothing else behind."""
        with chdir(self._plan.job.folder):
            for label, watch in self._problems.items():
                watch.note([self._description["problems"][label]["digests"]], ended)
            pairs = pairs_of(self._description)
            stored: dict[int, list[Digests]] = {key: [] for key in self._solvers}
            for pair in self._plan.pairs:
                if pair.solver:
                    stored[id(pair.solver)].append(pairs[pair.labels]["digests"])
            for key, watch in self._solvers.items():
                watch.note(stored[key], ended)


class _Watch:
    """One problem or solver."""

    def __init__(self, find: Callable[[], tuple[Digests, Files]]) -> None:
        self._find = find
        digests, self._files = find()
        self._first, self._stamps = all_of(digests), self._stamp_files()

    def note(self, stored: list[Digests], ended: bool) -> None:
        if not ended:
            stamps = self._stamp_files()
            written = {name: ANY_CONTENT for name in stamps if stamps[name] != self._stamps[name]}
        else:
            last = all_of(self._find()[0])
            names = {name for name in self._first | last if self._first.get(name) != last.get(name)}
            names |= {n for d in stored for n in d["written"] if d["written"][n] == ANY_CONTENT}
            # Code that is edited while the job runs is a change all the same.
            edited = {n for n in names if n.endswith("()") and n in self._first and n in last}
            written = {name: last.get(name, "") for name in sorted(names - edited)}
        for digests in stored:
            digests["written"].update(written)

    def _stamp_files(self) -> dict[str, list[Any]]:
        return {name: [*map(stamp_of, paths)] for name, paths in self._files.items()}
