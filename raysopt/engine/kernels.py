"""The compiled path: a numba simulator called from a compiled loop."""

import pickle
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from raysopt.engine.calling import seed_numba
from raysopt.engine.request import Request
from raysopt.model.jit import borrowing
from raysopt.model.link import SIMULATOR, Kernel, copy, make_kernel, observe
from raysopt.model.problem import Problem
from raysopt.model.streams import seed_of

_adapters: dict[Any, Any] = {}


def adapter_for(problem: Problem, extras: tuple[Any, ...]) -> Any:
    """The simulator in the one form that compiled code calls; None if it does not fit that form."""
    if not is_jitted(problem.simulate) or problem.block > 1:
        return None
    integers, stateful = problem.space.dtype is np.int64, problem.state is not None
    try:
        key = (problem.simulate, problem.form, integers, stateful, pickle.dumps(extras))
        if key not in _adapters:
            _adapters[key] = _adapt(problem.simulate, problem.form, integers, stateful, extras)
    except Exception:  # Python calls it then, and reports a fault of its own properly
        return None
    return _adapters[key]


def _adapt(simulate: Any, form: str, integers: bool, stateful: bool, extras: Any) -> Any:
    # numba drops the branches that these constants rule out.
    takes_rng, takes_seed = form == "rng", form == "seed"

    def adapter(x: np.ndarray, rng: Any, words: np.ndarray, state: np.ndarray) -> float:
        if integers:
            point = x.view(np.int64)
            for j in range(len(x)):
                point[j] = int(x[j])
        else:
            point = x
        if takes_rng:
            arguments: Any = (point, rng)
        elif takes_seed:
            arguments = (point, seed_of(words))
        else:
            seed_numba(seed_of(words))
            arguments = (point,)
        try:
            if stateful:
                value, after = simulate(*(arguments + (state,) + extras))  # noqa: RUF005
                copy(after[: len(state)], state)
            else:
                value = simulate(*(arguments + extras))
        except Exception:
            return np.nan
        return value

    return numba.njit(SIMULATOR)(adapter)


def fits(state: Any) -> bool:
    """Whether compiled code can carry this state."""
    return isinstance(state, np.ndarray) and state.dtype == np.float64 and state.ndim == 1


class Loop:
    """Makes a request's observations without entering Python between them."""

    def __init__(self, adapter: Any, dimension: int) -> None:
        self.adapter = adapter
        self._kernel = make_kernel(adapter, np.zeros(2, np.uint64), dimension, np.empty(0))
        self._entry: Any = None

    def values(self, request: Request, state: np.ndarray | None = None) -> np.ndarray:
        """The values, up to the first that is not finite. `state` is carried on in place."""
        kernel = self._kernel if state is None else self._kernel._replace(state=state)
        kernel.key[:] = request.key
        values = np.empty(request.size)
        arguments = (kernel, request.points, request.streams, request.first, request.counts, values)
        if self._entry is None:  # finding the arguments' types on each call would cost 30 us
            self._entry = _observe_all.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
        return values[: self._entry(*arguments)]


@borrowing
def _observe_all(
    kernel: Kernel,
    points: np.ndarray,
    streams: np.ndarray,
    first: np.ndarray,
    counts: np.ndarray,
    values: np.ndarray,
) -> int:
    at = 0
    for i in range(len(counts)):
        for replication in range(first[i], first[i] + counts[i]):
            values[at] = observe(kernel, points, i, streams[i], replication)
            if not np.isfinite(values[at]):
                return at
            at += 1
    return at
