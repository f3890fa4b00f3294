"""The line of unreliable servers of Hu, Fu and Marcus (section 4.2).

The first server is never starved and the last never blocked. A server that finishes a job keeps
it, blocked, until the next station has room. A station holds its buffer's jobs and one more.

Finding an optimum takes up to a minute, so tandem_line.json keeps those of the smaller lines.
`python -m raysopt.problems.tandem_line` computes that file again.
"""

import json
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Literal

import numba
import numpy as np
from pydantic import Field

import raysopt as ro

FAILURE_RATE, REPAIR_RATE = 0.05, 0.5
WARM_UP, HORIZON = 100.0, 1000.0
OPTIMA = Path(__file__).with_suffix(".json")

#: The rows of a line's state, which has a column per station.
JOBS, BLOCKED, DOWN = range(3)

# Counting references to a function's arrays would cost more than the event itself.
_inlined = numba.njit(cache=True, forceinline=True, _nrt=False)  # type: ignore[call-overload]


def tandem_line(
    servers: Annotated[
        int, Field(ge=2, le=100, description="Servers, with rates evenly spaced from 1 to 1.4.")
    ] = 3,
    spaces: Annotated[
        int, Field(ge=0, le=1000, description="Buffer spaces to share between the servers.")
    ] = 5,
    failures: Annotated[
        Literal["working", "always"],
        Field(description="When a server can fail: only while working, or also while idle."),
    ] = "working",
) -> ro.Problem:
    """Place buffer spaces between unreliable servers for the greatest throughput."""
    idle_fails = failures == "always"
    # A chain that would take over a second to solve is left alone: simulation scores its runs.
    most_states = 2.0**servers * (spaces / (servers - 1) + 3) ** (servers - 1)
    solvable = most_states * max(spaces, 20) <= 5e6
    best = json.loads(OPTIMA.read_text()).get(f"{servers} {spaces} {failures}")
    return ro.Problem(
        _simulate,
        ro.Allocation(servers - 1, spaces, names=[f"buffer{i}" for i in range(1, servers)]),
        name="tandem-line",
        sense="max",
        args=(_service_rates(servers), idle_fails),
        exact=partial(_throughput, idle_fails) if solvable else None,
        optimum=best and best["throughput"],
    )


def _service_rates(servers: int) -> np.ndarray:
    return np.linspace(1.0, 1.4, servers)


@numba.njit(cache=True)
def _empty_line(servers: int) -> np.ndarray:
    line = np.zeros((3, servers), np.int64)
    line[JOBS, 0] = 1
    return line


@_inlined
def _rates(line: np.ndarray, i: int, mu: np.ndarray, idle_fails: bool) -> tuple[float, float]:
    """How fast server i finishes a job, and how fast it fails or is repaired."""
    if line[DOWN, i]:
        return 0.0, REPAIR_RATE
    if line[JOBS, i] and not line[BLOCKED, i]:
        return mu[i], FAILURE_RATE
    return 0.0, FAILURE_RATE if idle_fails else 0.0


@_inlined
def _finish(line: np.ndarray, i: int, buffers: np.ndarray) -> None:
    """Server i finishes its job. If the job can leave, blocked jobs behind it move up."""
    line[BLOCKED, i] = 1
    last = len(buffers)
    while i >= 0 and line[BLOCKED, i] and (i == last or line[JOBS, i + 1] <= buffers[i]):
        line[BLOCKED, i] = 0
        if i < last:
            line[JOBS, i + 1] += 1
        if i > 0:
            line[JOBS, i] -= 1
        i -= 1


@numba.njit(cache=True, error_model="numpy")
def _simulate(x: np.ndarray, rng: np.random.Generator, mu: np.ndarray, idle_fails: bool) -> float:
    """Departures per unit of time after the warm-up. All clocks are exponential, so they race."""
    servers = len(mu)
    line, cumulative = _empty_line(servers), np.empty(2 * servers)
    clock, departures = 0.0, 0
    while True:
        total = 0.0
        for i in range(servers):
            service, switch = _rates(line, i, mu, idle_fails)
            cumulative[2 * i] = total + service
            total = cumulative[2 * i + 1] = total + service + switch
        clock += rng.standard_exponential() / total
        if clock > HORIZON:
            return departures / (HORIZON - WARM_UP)
        target, event = total * rng.random(), 0
        for j in range(2 * servers - 1):
            event += cumulative[j] <= target
        i = event // 2
        if event % 2:
            line[DOWN, i] ^= 1
        else:
            _finish(line, i, x)
            departures += i == servers - 1 and clock > WARM_UP


def _throughput(idle_fails: bool, x: np.ndarray) -> float:
    return _solved(idle_fails, tuple(map(int, x)))


@lru_cache(maxsize=10_000)
def _solved(idle_fails: bool, buffers: tuple[int, ...]) -> float:
    """The steady-state throughput, from the line's Markov chain."""
    from scipy.sparse import csr_array

    mu = _service_rates(len(buffers) + 1)
    transitions, output = _chain(np.array(buffers), mu, idle_fails)
    (sources, targets), rates = transitions[:, :2].T.astype(int), transitions[:, 2]
    inflow = csr_array((rates, (targets, sources)))
    pi = _stationary(inflow.indptr, inflow.indices, inflow.data, np.bincount(sources, rates))
    return float((pi * output).sum())


@numba.njit(cache=True)
def _chain(buffers: np.ndarray, mu: np.ndarray, idle_fails: bool) -> tuple[np.ndarray, ...]:
    """Rows (from, to, rate) of all that an empty line can reach, and each state's output rate."""
    lines = [_empty_line(len(mu))]
    index = {_code(lines[0], buffers): 0}
    transitions = [(0.0, 0.0, 0.0)][:0]  # empty, but of a type that numba can tell
    after, source = lines[0].copy(), 0
    while source < len(lines):
        line = lines[source]
        for i in range(len(mu)):
            for switching, rate in enumerate(_rates(line, i, mu, idle_fails)):
                if rate == 0:
                    continue
                after[:] = line
                if switching:
                    after[DOWN, i] ^= 1
                else:
                    _finish(after, i, buffers)
                code = _code(after, buffers)
                if code not in index:
                    index[code] = len(lines)
                    lines.append(after.copy())
                transitions.append((float(source), float(index[code]), rate))
        source += 1
    output = np.array([_rates(line, len(mu) - 1, mu, idle_fails)[0] for line in lines])
    return np.array(transitions), output


@numba.njit(cache=True)
def _code(line: np.ndarray, buffers: np.ndarray) -> int:
    code = 2 * line[BLOCKED, 0] + line[DOWN, 0]
    for i in range(1, line.shape[1]):
        code = code * (buffers[i - 1] + 2) + line[JOBS, i]
        code = 4 * code + 2 * line[BLOCKED, i] + line[DOWN, i]
    return code


@numba.njit(cache=True, error_model="numpy")
def _stationary(
    starts: np.ndarray, sources: np.ndarray, rates: np.ndarray, outflow: np.ndarray
) -> np.ndarray:
    """Gauss-Seidel on the balance equations, damped so that it cannot cycle."""
    pi = np.full(len(outflow), 1 / len(outflow))
    change = 1.0
    while change > 1e-12:
        change = 0.0
        for state in range(len(pi)):
            inflow = 0.0
            for j in range(starts[state], starts[state + 1]):
                inflow += rates[j] * pi[sources[j]]
            step = 0.95 * (inflow / outflow[state] - pi[state])
            pi[state] += step
            change += abs(step)
        pi /= pi.sum()
    return pi


def _best(servers: int, spaces: int, failures: str) -> dict[str, object]:
    throughput = partial(_throughput, failures == "always")
    best = max(ro.Allocation(servers - 1, spaces).points, key=throughput)
    return {"buffers": best.astype(int).tolist(), "throughput": throughput(best)}


if __name__ == "__main__":
    entries = [
        f'"{servers} {spaces} {failures}": {json.dumps(_best(servers, spaces, failures))}'
        for failures in ("working", "always")
        for servers in range(2, 6)
        for spaces in range(11)
    ]
    OPTIMA.write_text("{\n" + ",\n".join(entries) + "\n}\n")
