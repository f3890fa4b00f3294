"""Notes what a job changes by running, such as a counter, a cache or a log. That is no input."""

from contextlib import chdir
from typing import Any

from raysopt.identity.fingerprint import Reached, walk_solver
from raysopt.identity.sources import stamp_of
from raysopt.runner.kind import Plan
from raysopt.store.comparing import all_of
from raysopt.store.description import ANY_CONTENT, Description, Digests, pairs_of


class SideEffects:
    """Make it before the job's first call, and let it `note` before each commit."""

    def __init__(self, plan: Plan, description: Description) -> None:
        self._folder, self._watches, pairs = plan.job.folder, [], pairs_of(description)
        for label, reached in plan.reached.items():
            self._watches.append(_Watch(reached, [description["problems"][label]]))
        by_solver: dict[int, list[Any]] = {}
        for pair in plan.pairs:
            if pair.solver and id(pair.solver) not in by_solver:
                with chdir(self._folder):
                    entries = by_solver[id(pair.solver)] = []
                    self._watches.append(_Watch(walk_solver(pair.solver), entries))
            if pair.solver:
                by_solver[id(pair.solver)].append(pairs[pair.labels])

    def note(self, ended: bool) -> None:
        """While the job runs, only files are looked at: a kill leaves nothing else behind."""
        with chdir(self._folder):
            for watch in self._watches:
                watch.note(ended)


class _Watch:
    """A problem or a solver, and its entries in study.json."""

    def __init__(self, reached: Reached, entries: list[Any]) -> None:
        self._reached, self._entries = reached, entries
        self._stamps = self._stamp_files()

    def note(self, ended: bool) -> None:
        stored: list[Digests] = [entry["digests"] for entry in self._entries]
        if ended:
            first, last = all_of(self._reached.digests), all_of(self._reached.again().digests)
            names = {name for name in first | last if first.get(name) != last.get(name)}
            names |= {n for d in stored for n in d["written"] if d["written"][n] == ANY_CONTENT}
            # Code that is edited while the job runs is a change all the same.
            edited = {n for n in names if n.endswith("()") and n in first and n in last}
            written = {name: last.get(name, "") for name in sorted(names - edited)}
        else:
            stamps = self._stamp_files()
            written = {name: ANY_CONTENT for name in stamps if stamps[name] != self._stamps[name]}
        for digests in stored:
            digests["written"].update(written)

    def _stamp_files(self) -> dict[str, list[Any]]:
        return {name: [*map(stamp_of, paths)] for name, paths in self._reached.files.items()}
