"""A Markov chain whose transition matrix switches with a slow hidden chain.

Conditions (M) and (S) of Yin, Krishnamurthy and Ion (2004).
"""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from raysopt.errors import RaysoptError
from raysopt.model.jit import compiled
from raysopt.tracking.regimes import jump_rates

#: The most regimes times states: the analysis solves dense systems of this size.
MAX_STATES = 2000
#: The most steps times states that are simulated at once.
MAX_PATH = 10**8


def stationary(transitions: Any) -> np.ndarray:
    """The stationary distribution of a transition matrix.

    Args:
        transitions: A square matrix whose rows sum to 1.

    Example::

        shares = stationary([[0.9, 0.1], [0.5, 0.5]])
    """
    a = _stochastic(transitions, 2)
    return balance(a, "The chain")


def covariance(transitions: Any) -> np.ndarray:
    """Lemma 5.2: the limit of n times the covariance of the shares of n steps in each state.

    Args:
        transitions: A square matrix whose rows sum to 1.

    Example::

        sigma = covariance([[0.9, 0.1], [0.5, 0.5]])
    """
    a = _stochastic(transitions, 2)
    pi = balance(a, "The chain")
    dz = pi[:, None] * np.linalg.inv(np.eye(len(a)) - a + pi)
    return dz.T + dz - np.diag(pi) - np.outer(pi, pi)  # (5.11)


def search_transitions(costs: Any, noise: float) -> np.ndarray:
    """The chain of `random-search` on points with these mean costs and independent normal noise.

    `costs` may have a row for each regime; the result then has a matrix for each.

    Args:
        costs: Each point's mean cost.
        noise: The standard deviation of an observation.

    Example::

        chain = SwitchingChain(search_transitions([[0, 1], [1, 0]], noise=1), epsilon=0.001)
    """
    means = numbers(costs, "costs")
    if means.ndim not in (1, 2) or means.shape[-1] < 2 or means.size > MAX_STATES:
        raise RaysoptError(
            f"costs should be two or more numbers, or a row of them per regime: {MAX_STATES:,} "
            "in all at most."
        )
    if not (isinstance(noise, Real) and 0 < noise < math.inf):
        raise RaysoptError(f"noise should be a positive standard deviation, not {noise!r}.")
    eye = np.eye(means.shape[-1])
    wins = ndtr((means[..., :, None] - means[..., None, :]) / (noise * math.sqrt(2)))
    moves = wins * (1 - eye) / (len(eye) - 1)
    return moves + eye * (1 - moves.sum(axis=-1, keepdims=True))


class SwitchingChain:
    """States that move by `transitions[regime]`, while the regime moves by I + epsilon * generator.

    Args:
        transitions: A transition matrix for each regime. One matrix makes a chain that never
            switches.
        epsilon: How fast the regime moves.
        generator: Q, whose rows sum to 0. By default it leaves a regime at rate 1/2.
        noise: The standard deviation of normal noise on each entry of the observed unit vector, as
            in (5.25).

    Example::

        chain = SwitchingChain([[[0.9, 0.1], [0.5, 0.5]], [[0.5, 0.5], [0.1, 0.9]]], epsilon=0.001)
    """

    def __init__(
        self, transitions: Any, epsilon: float = 0.0, generator: Any = None, noise: float = 0.0
    ) -> None:
        self.transitions = _stochastic(transitions, 3)
        rates = jump_rates(generator, epsilon, len(self.transitions))
        if len(rates) > 1 and not epsilon:
            raise RaysoptError("Several regimes need an epsilon above 0.")
        if not (isinstance(noise, Real) and 0 <= noise < math.inf):
            raise RaysoptError(f"noise should be a number of at least 0, not {noise!r}.")
        self.noise: float = float(noise)
        #: epsilon Q
        self.rates: np.ndarray = rates - np.diag(rates.sum(axis=1))
        #: The share of time in each regime.
        self.weights: np.ndarray = balance(rates, "The regimes' chain")
        if not self.weights.min() > 0:
            raise RaysoptError(
                f"Regime {self.weights.argmin()} is left for good: remove it, or give the "
                "generator a way back to it."
            )
        #: pi(theta), a row for each regime.
        self.targets: np.ndarray = np.array([stationary(a) for a in self.transitions])
        #: Sigma(theta), with the noise's covariance added.
        self.covariances: np.ndarray = np.array([covariance(a) for a in self.transitions])
        self.covariances += self.noise**2 * np.eye(self.targets.shape[1])


class Path(NamedTuple):
    """`observations[n]` is the paper's X (or Y) at step n + 1, made under `regimes[n]`."""

    regimes: np.ndarray
    observations: np.ndarray


def simulate(chain: SwitchingChain, steps: int, seed: Any = 0) -> Path:
    """A path that starts in a typical regime, and in a typical state of it.

    Args:
        chain: A `SwitchingChain`.
        steps: The length of a path.
        seed: Decides the random numbers.

    Example::

        path = simulate(chain, steps=10_000)
    """
    size = chain.targets.shape[1]
    if count(steps, "steps") * size > MAX_PATH:
        raise RaysoptError(f"{steps:,} steps are too many at once: at most {MAX_PATH // size:,}.")
    rng = np.random.default_rng(seed)
    regime = rng.choice(len(chain.weights), p=chain.weights)
    state = rng.choice(size, p=chain.targets[regime])
    jumps = np.eye(len(chain.rates)) + chain.rates
    regimes, states = _walk(
        chain.transitions.cumsum(axis=-1), jumps.cumsum(axis=-1), regime, state, int(steps), rng
    )
    observations = np.eye(size)[states]
    if chain.noise:
        observations += rng.normal(0, chain.noise, observations.shape)
    return Path(regimes, observations)


@compiled
def _walk(
    moves: np.ndarray,
    jumps: np.ndarray,
    regime: int,
    state: int,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    regimes, states = np.empty(steps, np.int64), np.empty(steps, np.int64)
    for n in range(steps):
        state = _pick(moves[regime, state], rng.random())
        regimes[n], states[n] = regime, state
        regime = _pick(jumps[regime], rng.random())
    return regimes, states


@compiled
def _pick(cumulative: np.ndarray, uniform: float) -> int:
    i = 0
    while cumulative[i] <= uniform * cumulative[-1]:
        i += 1
    return i


def balance(moves: np.ndarray, what: str) -> np.ndarray:
    """The stationary distribution, from the entries off the diagonal, which may all be tiny."""
    moves = moves * (1 - np.eye(len(moves)))
    classes, label = connected_components(moves > 0, connection="strong")
    source, target = np.nonzero(moves)
    left = label[source][label[source] != label[target]]
    if classes - len(set(left.tolist())) > 1:
        raise RaysoptError(
            f"{what} falls into parts that never reach each other, so it has no one stationary "
            "distribution: connect them."
        )
    system = (moves - np.diag(moves.sum(axis=1))).T / (moves.max() or 1)
    system[-1] = 1
    pi = np.linalg.solve(system, np.eye(len(moves))[-1]).clip(0) * ~np.isin(label, left)
    return pi / pi.sum()


def _stochastic(transitions: Any, dimensions: int) -> np.ndarray:
    a = numbers(transitions, "transitions")
    a = a[None] if a.ndim == 2 < dimensions else a
    if a.ndim != dimensions or a.shape[-1] != a.shape[-2] or not a.size:
        raise RaysoptError(f"transitions should be square matrices, not of shape {a.shape}.")
    if a[..., 0].size > MAX_STATES:
        raise RaysoptError(f"transitions may have {MAX_STATES:,} rows in all, at most.")
    sums = a.sum(axis=-1, keepdims=True)
    if a.min() < -1e-12 or np.abs(sums - 1).max() > 1e-6:
        raise RaysoptError("Each row of transitions should hold probabilities that sum to 1.")
    return a.clip(0) / sums


def numbers(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise RaysoptError(f"{what} should hold finite numbers, in rows of one length.")
    return array


def count(value: Any, what: str, least: int = 1) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or value < least:
        raise RaysoptError(f"{what} should be a whole number of at least {least}, not {value!r}.")
    return int(value)
