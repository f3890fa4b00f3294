"""The files that a run's calls ask to keep, within a limit."""

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import MAX_KEPT_BYTES
from raysopt.errors import warn
from raysopt.model.problem import Problem
from raysopt.store.layout import KEPT, point_text


class KeptFiles:
    """Past the limit, the search's oldest files go first, and those of its answer last."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        #: Each call's files by name, under its point's folder, purpose, stream and replication.
        self._calls: dict[tuple[str, str, int, int], dict[str, bytes]] = {}
        self._size = 0
        self._has_warned = False
        #: The best point of a search so far.
        self.answer: np.ndarray | None = None

    def see(self, request: Request, outcome: Outcome) -> None:
        self._trim()  # only now is it known whether the last batch had a new answer
        for i, files in outcome.files.items():
            one = request.cut(i, i + 1)
            call = self._folder(one.points[0]), one.purpose, one.streams[0], one.first[0]
            self._size += _size(files) - _size(self._calls.get(call, {}))
            self._calls[call] = files
        outcome.files = {}  # or whoever holds the outcome would hold them too

    def by_path(self) -> dict[str, bytes]:
        self._trim()
        return {
            f"{KEPT}/{point}/{purpose}-{stream}-{replication}/{name}": data
            for (point, purpose, stream, replication), files in self._calls.items()
            for name, data in files.items()
        }

    def _folder(self, x: np.ndarray) -> str:
        [stored] = self._problem.as_simulated(x[None])
        return point_text(self._problem.space.describe()["variables"], stored.tolist())

    def _trim(self) -> None:
        if self._size <= MAX_KEPT_BYTES:
            return
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"The kept files of {self._problem.name} are over {MAX_KEPT_BYTES // 10**6} MB in "
                "one run, so some calls' files are left out. Narrow the patterns under `keep`."
            )
        answer = None if self.answer is None else self._folder(self.answer)
        searched = [call for call in self._calls if call[1] == "search"]
        scored = [call for call in reversed(self._calls) if call[1] != "search"]
        for call in sorted(searched + scored, key=lambda call: call[0] == answer):
            if self._size > MAX_KEPT_BYTES:
                self._size -= _size(self._calls.pop(call))


def _size(files: dict[str, bytes]) -> int:
    return sum(map(len, files.values()))
