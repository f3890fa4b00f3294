"""The compiled path: a numba simulator called from a compiled loop."""

import pickle
import random
from functools import partial
from typing import Any

import numpy as np

from raysopt.engine.draws import Drawer
from raysopt.engine.request import Request
from raysopt.model.jit import inlined, is_jitted, load_numba, uncounted_intrinsic
from raysopt.model.problem import Problem
from raysopt.model.solving.buffers import copy
from raysopt.model.solving.kernel import COUNT, FIRST, STREAM, loop_type
from raysopt.model.streams import Cursor, seed_of, seek

#: It saves compiling ways in that nothing takes.
_ONLY_INLINED: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_loops: dict[Any, Any] = {}


def compiled_loop(problem: Problem, extras: tuple[Any, ...]) -> Any:
    """Compile a loop around a numba simulator that returns one number. Any other gives None."""
    if not is_jitted(problem.simulate) or problem.block > 1:
        return None
    integers = problem.space.dtype is np.int64 and problem.uncertain is None
    stateful = problem.state is not None
    try:
        key = (problem.simulate, problem.form, integers, stateful, pickle.dumps(extras))
        if key not in _loops:
            make = partial(_compile, problem.simulate, problem.form, integers, stateful, extras)
            loop = make(seeds_too=False)
            if problem.form != "global" and _draws_from_globals(loop):
                loop = make(seeds_too=True)
            _loops[key] = loop
    except Exception:  # Python calls it then, and reports a fault of its own properly
        return None
    return _loops[key]


def _draws_from_globals(loop: Any) -> bool:
    code = loop.inspect_llvm(loop_type().args)
    return "numba_get_np_random_state" in code or "numba_get_py_random_state" in code


@inlined
def _seed_numba(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


def _compile(
    simulate: Any, form: str, integers: bool, stateful: bool, extras: Any, seeds_too: bool
) -> Any:
    """Build the loop. With `seeds_too`, it seeds the global generators beside `rng` or `seed`."""
    numba, uncounted = load_numba(), uncounted_intrinsic()
    # numba drops the branches that these constants rule out.
    takes_rng, takes_seed = form == "rng", form == "seed"

    @numba.njit(**_ONLY_INLINED)
    def observe(x: np.ndarray, rng: Any, words: np.ndarray, state: np.ndarray) -> float:
        if integers:
            point = x.view(np.int64)
            for j in range(len(x)):
                point[j] = int(x[j])
        else:
            point = x
        if seeds_too:
            _seed_numba(seed_of(words[1:]))
        if takes_rng:
            arguments: Any = (point, rng)
        elif takes_seed:
            arguments = (point, seed_of(words))
        else:
            _seed_numba(seed_of(words))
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

    def loop(
        rng: Any,
        words: np.ndarray,
        key: np.ndarray,
        x: np.ndarray,
        state: np.ndarray,
        points: np.ndarray,
        rows: np.ndarray,
        out: np.ndarray,
        summed: bool,
    ) -> int:
        """`out` gets every value or, if `summed`, each point's sum. Stops at a failure."""
        made = 0
        for i in range(len(rows)):
            total = 0.0
            for replication in range(rows[i, FIRST], rows[i, FIRST] + rows[i, COUNT]):
                seek(words, key, rows[i, STREAM], replication)
                for j in range(len(x)):
                    x[j] = points[i, j]
                value = observe(uncounted(x), uncounted(rng), uncounted(words), uncounted(state))
                if not np.isfinite(value):
                    return made
                total += value
                if summed:
                    out[i] = total
                else:
                    out[made] = value
                made += 1
        return made

    return numba.njit(loop_type())(loop)


def fits(state: Any) -> bool:
    """Whether compiled code can carry this state."""
    is_vector = isinstance(state, np.ndarray) and state.dtype == np.float64 and state.ndim == 1
    return is_vector and state.flags.carray


class Loop:
    """Makes a request's observations without entering Python between them."""

    def __init__(self, loop: Any, drawer: Drawer | None = None) -> None:
        self.compiled, self._drawer = loop, drawer
        #: The most observations to ask for at once. With draws, each needs a row in memory.
        self.most = 2**16 if drawer else 2**62
        self._call = loop.overloads[loop_type().args].entry_point  # spares finding the types anew
        self._cursor = Cursor()

    def values(self, request: Request, state: np.ndarray | None = None) -> np.ndarray:
        """The values, up to the first that is not finite. `state` is carried on in place."""
        if self._drawer:
            request = self._drawer.one_by_one(request)
        points, values = np.ascontiguousarray(request.points), np.empty(request.size)
        rows = np.empty((len(points), 3), np.int64)
        rows[:, STREAM] = request.streams
        rows[:, FIRST] = request.first
        rows[:, COUNT] = request.counts
        x, state = np.empty(points.shape[1]), np.empty(0) if state is None else state
        rng, words = self._cursor.rng, self._cursor.words
        return values[: self._call(rng, words, request.key, x, state, points, rows, values, False)]
