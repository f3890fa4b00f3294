"""How a solver with tiny batches runs compiled: one source, both paths.

The solver is a numba generator over `Buffers`. It writes its points into them and then says

    if waiting(buffers, n, replications):
        yield

after which `buffers.means` holds their means. If the simulator is compiled too, `waiting` makes
the observations on the spot and Python is never entered. Otherwise, and at checkpoints and
failures, the generator yields, and the batch takes the way of any other solver's.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from raysopt.model.jit import inlined, load_numba
from raysopt.model.solving.batch import Batch, Steps
from raysopt.model.solving.kernel import COUNT, STREAM, Kernel, no_kernel
from raysopt.model.solving.search import NEXT_STREAM, PAUSE_AT, SPENT, Search

_RULE = ctypes.CFUNCTYPE(ctypes.c_int32)
_buffers_type: list[Any] = []


class Buffers(NamedTuple):
    """The buffers that a compiled solver shares with Python."""

    points: np.ndarray  # the solver writes its batch into the first rows
    groups: np.ndarray  # each row's group, as in `Batch`
    means: np.ndarray  # and reads the means here, infinite where a point failed
    x: np.ndarray  # its recommendation
    diagnostics: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    # The rest is not the solver's business.
    pending: np.ndarray
    rows: np.ndarray
    ledger: np.ndarray
    sign: float
    has_kernel: bool
    kernel: Kernel
    saved_state: np.ndarray
    has_rule: bool
    rule: Any
    candidate: np.ndarray

    @property
    def _numba_type_(self) -> Any:
        """Their type, which is always the same. Finding it takes a third of a short run's time."""
        if not _buffers_type:
            _buffers_type.append(load_numba().typeof(self))
        return _buffers_type[0]


@inlined
def waiting(buffers: Buffers, n: int, replications: int) -> bool:
    """Observe the first `n` points if that can be done here; if not, the solver must yield."""
    ledger, k, rows = buffers.ledger, buffers.kernel, buffers.rows[:n]
    if buffers.has_kernel and ledger[SPENT] + n * replications <= ledger[PAUSE_AT]:
        copy(k.state, buffers.saved_state)
        for i in range(n):
            rows[i, STREAM] = ledger[NEXT_STREAM] + buffers.groups[i]
            rows[i, COUNT] = replications
        made = k.loop(
            k.rng, k.words, k.key, k.x, k.state, buffers.points, rows, buffers.means, True
        )
        if made == n * replications:
            for i in range(n):
                buffers.means[i] = buffers.sign * buffers.means[i] / replications
            ledger[SPENT] += made
            ledger[NEXT_STREAM] += n
            return False
        copy(buffers.saved_state, k.state)  # a failure: the engine repeats the batch to record it
    buffers.pending[0], buffers.pending[1] = n, replications
    return True


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """`target[:] = source`, without numba's costly checks for overlap."""
    for j in range(len(source)):
        target[j] = source[j]


@inlined
def feasible(buffers: Buffers, x: np.ndarray) -> bool:
    """Whether `x`, a point of the space, meets the problem's rules on variables."""
    if not buffers.has_rule:
        return True
    copy(x, buffers.candidate)
    return buffers.rule() != 0


@inlined
def clip(buffers: Buffers, x: np.ndarray) -> None:
    """Move `x` within the bounds."""
    for j in range(len(x)):
        x[j] = min(max(x[j], buffers.lower[j]), buffers.upper[j])


@inlined
def repair(buffers: Buffers, x: np.ndarray, anchor: np.ndarray) -> None:
    """Clip `x` to the bounds, then halve its way from a feasible `anchor` until it is feasible."""
    clip(buffers, x)
    if buffers.has_rule:
        _retreat(buffers, x, anchor)


@inlined
def _retreat(buffers: Buffers, x: np.ndarray, anchor: np.ndarray) -> None:
    for _ in range(30):
        if feasible(buffers, x):
            return
        for j in range(len(x)):
            x[j] = (x[j] + anchor[j]) / 2
    copy(anchor, x)


def drive(
    search: Search,
    begin: Callable[[Buffers], Iterator[None]],
    groups: Sequence[int],
    diagnostics: Sequence[str] = (),
) -> Steps:
    """The batches of the generator `begin(buffers)`, which asks for up to `len(groups)` points."""
    errors: list[BaseException] = []
    buffers = _new_buffers(search, groups, len(diagnostics), errors)
    search.x, search.is_compiled = buffers.x, True
    search.diagnostics = lambda: dict(zip(diagnostics, buffers.diagnostics.tolist(), strict=True))
    batches: dict[bytes, Batch] = {}
    pending, means = buffers.pending, buffers.means
    for _ in begin(buffers):
        if errors:
            break
        if search.shortcut and search.shortcut(buffers):
            continue
        if (batch := batches.get(shape := pending.tobytes())) is None:
            if len(batches) > 100:
                batches.clear()
            n, replications = pending.tolist()
            batch = batches[shape] = Batch(buffers.points[:n], replications, buffers.groups[:n])
        batch.points = buffers.points[: len(batch.counts)].copy()
        seen = yield batch
        means[: len(batch.counts)] = seen.means
    if errors:
        raise errors[0]


def _new_buffers(
    search: Search, groups: Sequence[int], diagnostics: int, errors: list[Any]
) -> Buffers:
    problem, space, kernel = search.problem, search.space, search.kernel or no_kernel()
    candidate = np.empty(space.dimension)

    def rule() -> bool:
        try:
            if problem.linear is not None and not problem.linear.holds(candidate):
                return False
            return problem.feasible is None or problem.meets_rule(space.decode(candidate))
        except BaseException as error:  # ctypes would swallow it, Ctrl-C included
            errors.append(error)
            search.ledger[PAUSE_AT] = 0
            return True

    return Buffers(
        points=np.zeros((len(groups), space.dimension)),
        groups=np.array(groups, dtype=np.int64),
        means=np.zeros(len(groups)),
        x=np.array(search.start, float),
        diagnostics=np.full(diagnostics, np.nan),
        lower=np.array(space.lower, float),
        upper=np.array(space.upper, float),
        pending=np.zeros(2, np.int64),
        rows=np.zeros((len(groups), 3), np.int64),
        ledger=search.ledger,
        sign=problem.sign,
        has_kernel=search.kernel is not None,
        kernel=kernel,
        saved_state=kernel.state.copy(),
        has_rule=not problem.unconstrained,
        rule=_RULE(rule),
        candidate=candidate,
    )
