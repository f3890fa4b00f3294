"""A request under way: what is still to hand out, and what has come back."""

import numpy as np

from raysopt.engine.replay import Replay
from raysopt.engine.request import Outcome, Request


class Pending:
    """A request whose outcome the procedure has not had yet."""

    __slots__ = ("_delivered", "_end", "_parts", "left", "outcome", "request", "spans", "ticket")

    def __init__(self, request: Request, ticket: int | None) -> None:
        self.request, self.ticket = request, ticket
        #: The ranges of observations to hand out. The last is next.
        self.spans = [(0, request.size)]
        #: How many observations are still to come, those that are out included.
        self.left = request.size
        self.outcome: Outcome | None = None
        #: Observations from here on follow a failure, and are not wanted.
        self._end = request.size
        #: With `in_parts`: the parts that wait for their turn, by their starts, and the next one's.
        self._parts: dict[int, Outcome] = {}
        self._delivered = 0

    @property
    def is_ready(self) -> bool:
        return not self.left or self._delivered in self._parts

    @property
    def is_over(self) -> bool:
        return not (self.left or self._parts)

    @property
    def wanted(self) -> int:
        return sum(stop - start for start, stop in self.spans)

    def recall(self, replay: Replay) -> None:
        """Take what an earlier attempt has observed."""
        request = self.request
        self.outcome, missing = replay.fill(request)
        self.left = int(missing.sum())
        edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
        self.spans = list(zip(edges[::2], edges[1::2], strict=True))[::-1]
        if request.in_parts and request.state is None:
            known = zip([0, *edges[1::2]], [*edges[::2], request.size], strict=True)
            self._parts = {a: self.outcome.cut(a, b) for a, b in known if a < b}

    def insert(self, start: int, asked: int, outcome: Outcome, skip: bool) -> None:
        """Put a piece's outcome in its place. What it lacks is to be handed out again."""
        made = len(outcome.values)
        if not self.request.in_parts:
            self.outcome = self.outcome or Outcome.blank(self.request.size)
            self.outcome.insert(start, outcome)
        elif made:
            self._parts[start] = outcome
        self.left -= made
        if made < asked:
            self.spans.append((start + made, start + asked))
        if outcome.failures and not skip:  # the first in order counts, whichever was noticed first
            self._end = min(self._end, start + min(outcome.failures))
        if self._end < self.request.size:
            before = self.wanted
            self.spans = [span for span in self.spans if span[0] < self._end]
            self.left -= before - self.wanted

    def deliver(self) -> Outcome:
        """The outcome or, with `in_parts`, its next part."""
        outcome = self._parts.pop(self._delivered, self.outcome)
        assert outcome is not None
        self._delivered += len(outcome.values)
        return outcome

    def so_far(self) -> tuple[Outcome, np.ndarray]:
        """What has come and was not delivered, with a mask of what is missing."""
        size = 0 if self.request.in_parts else self.request.size
        missing = np.zeros(size, bool)
        for start, stop in self.spans:
            missing[start:stop] = True
        return self.outcome if size and self.outcome else Outcome.blank(size), missing
