"""Adds the draws of a problem's uncertain inputs to the points of a request."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from raysopt.engine.request import Request
from raysopt.model.problem import Problem
from raysopt.model.uncertain import Draws, with_draws

#: A request of up to this many observations is small. A larger one is drawn in growing parts, since
#: time may be up before its last call.
_SMALL = 64
_MOST_AHEAD = 1024


def x_at(problem: Problem, point: np.ndarray, key: Any, stream: int, replication: int) -> Any:
    """The `x` of the call that makes one observation."""
    if problem.uncertain is None:
        return problem.space.decode(point)
    block = problem.block
    streams, first, counts = np.array([[stream], [replication // block * block], [block]])
    request = Request("score", key, point[None], streams, first, counts, block)
    return next(Drawer(problem).points(request))


class Drawer:
    """A search asks for a few draws at a time, on successive streams, so they are drawn ahead."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._uncertain = problem, problem.uncertain
        self._key, self._ahead, self._hits = b"", 0, 0
        self._draws: Draws = {}
        #: Each address's row in `_draws`, by its stream and replication.
        self._places: dict[tuple[int, int], int] = {}

    def points(self, request: Request) -> Iterator[Any]:
        """Each call's `x`."""
        block = self._problem.block
        start, size = 0, -(-_SMALL // block) * block
        while start < request.size:
            yield from self._points(request.cut(start, min(start + size, request.size)))[0]
            start, size = start + size, 8 * size

    def one_by_one(self, request: Request) -> Request:
        """For compiled code: the same observations, each in a row with its own `x`."""
        points, streams, first = self._points(request)
        return replace(request, points=points, streams=streams, first=first, counts=first * 0 + 1)

    def _points(self, request: Request) -> tuple[Any, np.ndarray, np.ndarray]:
        rows, replications = request.addresses()
        streams, block = request.streams[rows], self._problem.block
        if request.size <= _SMALL and request.purpose == "search":
            draws = self._drawn_ahead(request.key, streams, replications)
        else:
            draws = self._uncertain.at(request.key, streams, replications)
        points = self._problem.space.decode_rows(request.points[rows[::block]].astype(float))
        return with_draws(points, draws, block), streams, replications

    def _drawn_ahead(self, key: np.ndarray, streams: np.ndarray, replications: np.ndarray) -> Draws:
        addresses = list(zip(streams.tolist(), replications.tolist(), strict=True))
        if key.tobytes() == self._key and all(map(self._places.__contains__, addresses)):
            self._hits += 1
        else:
            # It looks further ahead only while that pays.
            self._ahead = min(2 * self._ahead, _MOST_AHEAD // len(streams)) if self._hits else 4
            wanted = dict.fromkeys((s + k, r) for k in range(self._ahead) for s, r in addresses)
            self._draws = self._uncertain.at(key, *np.array(list(wanted)).T)
            self._places = {address: place for place, address in enumerate(wanted)}
            self._key, self._hits = key.tobytes(), 0
        places = [self._places[address] for address in addresses]
        return {name: column[places] for name, column in self._draws.items()}
