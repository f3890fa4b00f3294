"""How well a constant step tracks a switching chain (Yin, Krishnamurthy and Ion 2004).

The numbers in comments are the paper's. docs/tracking.md has examples, and docs/papers.md says
where these functions depart from its theorems.
"""

import math
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.special import ndtr

from raysopt.analysis.tracking.chains import (
    SwitchingChain,
    balance,
    count,
    covariance,
    numbers,
    search_transitions,
    simulate,
    stationary,
)
from raysopt.errors import RaysoptError, unknown

__all__ = [
    "SwitchingChain", "choose_mu", "covariance", "diffusion_covariance", "error_probability", "lms",
    "search_transitions", "simulate", "simulated_error_probability", "stationary",
    "switching_diffusion", "switching_ode", "tracking_error",
]  # fmt: skip


def lms(observations: Any, mu: float, start: Any = None) -> np.ndarray:
    """The tracker (2.3) after each observation, from `start` (by default uniform).

    Observations are rows: unit vectors, with or without noise. For a list of visited states,
    pass `np.eye(size)[states]`.

    Args:
        observations: A row for each step.
        mu: The tracker's step, between 0 and 1.
        start: The first estimate. By default it is uniform.

    Example::

        estimates = lms(np.eye(2)[[0, 1, 1, 0]], mu=0.1)
    """
    rows = numbers(observations, "observations")
    if rows.ndim != 2 or not rows.size:
        raise RaysoptError(
            "observations should have a row for each step and a column for each state. "
            "For a list of visited states, pass np.eye(size)[states]."
        )
    size = rows.shape[1]
    first = np.full(size, 1 / size) if start is None else numbers(start, "start")
    if first.shape != (size,):
        raise RaysoptError(f"start should have {size} numbers, one for each state.")
    return lfilter([_step(mu)], [1, mu - 1], rows, axis=0, zi=(1 - mu) * first[None])[0]


def switching_ode(chain: SwitchingChain, regimes: Any, mu: float, start: Any = None) -> np.ndarray:
    """The solution of (4.11) at times mu, 2 mu, ..., with each of `regimes` held for a time mu.

    Args:
        chain: A `SwitchingChain`.
        regimes: The regime at each step.
        mu: The tracker's step, between 0 and 1.
        start: The first estimate. By default it is uniform.

    Example::

        limit = switching_ode(chain, [0] * 500 + [1] * 500, mu=0.01)
    """
    return lms(chain.targets[_path(chain, regimes)], -math.expm1(-_step(mu)), start)


def switching_diffusion(
    chain: SwitchingChain, regimes: Any, mu: float, seed: Any = 0
) -> np.ndarray:
    """A path of (5.24) from 0, at the same times: the law of (lms - switching_ode) / sqrt(mu).

    Args:
        chain: A `SwitchingChain`.
        regimes: The regime at each step.
        mu: The tracker's step, between 0 and 1.
        seed: Decides the random numbers.

    Example::

        errors = switching_diffusion(chain, [0] * 500 + [1] * 500, mu=0.01)
    """
    path, decay = _path(chain, regimes), math.exp(-_step(mu))
    shocks = np.random.default_rng(seed).standard_normal((len(path), chain.targets.shape[1]))
    for regime, sigma in enumerate(chain.covariances):
        variances, axes = np.linalg.eigh(sigma * (1 - decay**2) / 2)
        shocks[path == regime] @= (axes * np.sqrt(variances.clip(0))).T
    return lfilter([1], [1, -decay], shocks, axis=0)


def diffusion_covariance(chain: SwitchingChain, mu: float) -> np.ndarray:
    """The stationary covariance of (5.24), given each regime.

    Args:
        chain: A `SwitchingChain`.
        mu: The tracker's step, between 0 and 1.

    Example::

        spread = diffusion_covariance(chain, mu=0.01)
    """
    return _given_regime(chain, _step(mu), 2, chain.covariances)


def _given_regime(chain: SwitchingChain, mu: float, decay: int, drive: np.ndarray) -> np.ndarray:
    """E[m | regime] in the long run, where dm/dt = drive[regime] - decay m, and t = mu n."""
    p = chain.weights
    backwards = chain.rates.T * p / p[:, None] / mu
    solved = np.linalg.solve(decay * np.eye(len(p)) - backwards, drive.reshape(len(p), -1))
    return solved.reshape(drive.shape)


def tracking_error(
    chain: SwitchingChain, mu: float, about: Literal["regime", "mean"] = "regime"
) -> float:
    """The exact long-run mean squared distance of `lms` from the current regime's distribution.

    With `about="mean"`, from the average over regimes instead, as in Theorem 3.1.

    Args:
        chain: A `SwitchingChain`.
        mu: The tracker's step, between 0 and 1.
        about: "regime" or "mean".

    Example::

        error = tracking_error(chain, mu=0.01)
    """
    if about not in ("regime", "mean"):
        raise unknown("centre", about, ["regime", "mean"])
    (regimes, size), keep = chain.targets.shape, 1 - _step(mu)
    # The pair (regime, state) is a Markov chain; m[z] is E[estimate, if the pair is z].
    joint = np.einsum("rxy,rs->rxsy", chain.transitions, np.eye(regimes) + chain.rates)
    joint = joint.reshape(regimes * size, -1)
    seen = balance(joint, "The chain")[:, None] * np.tile(np.eye(size), (regimes, 1))
    m = np.linalg.solve(np.eye(len(joint)) - keep * joint.T, mu * seen)
    overlap = (joint.T @ m).reshape(regimes, size, size).trace(axis1=1, axis2=2).sum()
    square = (2 * keep * overlap + mu * (1 + size * chain.noise**2)) / (2 - mu)
    centres = chain.targets if about == "regime" else (chain.weights @ chain.targets)[None]
    cross = (m.reshape(regimes, size, size).sum(axis=1) * centres).sum()
    return float(square - 2 * cross + (chain.weights * (centres**2).sum(axis=1)).sum())


def error_probability(chain: SwitchingChain, mu: float) -> float:
    """About how often the largest entry of `lms` is not a likeliest state of the current regime.

    In one regime this is the union bound (6.13), with sigma / sqrt(2) for its sigma / 2. Under
    switching it is averaged over the time since the last jump, taking the estimate at that jump
    as normal. It is an approximation, and no bound.

    Args:
        chain: A `SwitchingChain`.
        mu: The tracker's step, between 0 and 1.

    Example::

        wrong = error_probability(chain, mu=0.01)
    """
    pi, p, noise = chain.targets, chain.weights, _step(mu) * chain.covariances
    # The estimate's mean and covariance given the regime, and so also when that regime ends.
    means = _given_regime(chain, mu, 1, pi)
    pull = np.einsum("ri,rj->rij", pi, means)
    spreads = _given_regime(chain, mu, 2, pull + pull.transpose(0, 2, 1) + noise)
    spreads -= np.einsum("ri,rj->rij", means, means)
    total = 0.0
    for now, (target, best) in enumerate(zip(pi, pi.argmax(axis=1), strict=True)):
        leads = np.eye(len(target))[best] - np.eye(len(target))[~_likeliest(target)]  # (6.11)
        settled = ((leads @ noise[now]) * leads).sum(axis=1) / 2
        leaving = -chain.rates[now, now]
        for before in np.flatnonzero(chain.rates[:, now] > 0) if leaving else [now]:
            # Time since the jump, in cells of 1/mu steps; past the last, the jump is forgotten.
            chances = -np.diff(np.exp(-_AGES * leaving / mu), append=0.0)
            left = np.exp(-np.append((_AGES[1:] + _AGES[:-1]) / 2, np.inf))[:, None]
            mean = leads @ target + left * (leads @ (means[before] - target))
            spread = ((leads @ spreads[before]) * leads).sum(axis=1)
            sd = np.sqrt((settled + left**2 * (spread - settled)).clip(1e-300))
            share = p[before] * chain.rates[before, now] / leaving if leaving else 1.0
            total += share * chances @ ndtr(-mean / sd).sum(axis=1).clip(max=1)
    return float(total)


_AGES = np.append(0, np.geomspace(1e-6, 20, 2000))


class Estimate(NamedTuple):
    mean: float
    std_error: float


def simulated_error_probability(
    chain: SwitchingChain, mu: float, steps: int = 100_000, runs: int = 20, seed: Any = 0
) -> Estimate:
    """`error_probability` by Monte Carlo (Remark 6.5): each run counts `steps` after a warm-up.

    Args:
        chain: A `SwitchingChain`.
        mu: The tracker's step, between 0 and 1.
        steps: The length of a path.
        runs: The number of independent paths.
        seed: Decides the random numbers.

    Example::

        wrong = simulated_error_probability(chain, mu=0.01)
    """
    warm_up, steps = math.ceil(10 / _step(mu)), count(steps, "steps")
    right, rates = _likeliest(chain.targets), []
    for rng in np.random.default_rng(seed).spawn(count(runs, "runs", 2)):
        regimes, observations = simulate(chain, warm_up + steps + 1, rng)
        guesses = lms(observations, mu)[warm_up:-1].argmax(axis=1)
        rates.append(1 - right[regimes[warm_up + 1 :], guesses].mean())
    return Estimate(float(np.mean(rates)), float(np.std(rates, ddof=1) / math.sqrt(runs)))


def choose_mu(
    chain: SwitchingChain,
    minimize: Literal["error_probability", "tracking_error"] = "error_probability",
) -> float:
    """The step, from 1e-7 to 0.5, that best trades noise against lag at the chain's epsilon.

    Args:
        chain: A `SwitchingChain`.
        minimize: "error_probability" or "tracking_error".

    Example::

        mu = choose_mu(chain, minimize="tracking_error")
    """
    losses = {"error_probability": error_probability, "tracking_error": tracking_error}
    if minimize not in losses:
        raise unknown("quantity", minimize, losses)
    if len(chain.weights) == 1:
        raise RaysoptError(
            "With one regime a smaller step is always better: leave mu out, or give the chain "
            "several regimes and an epsilon."
        )

    def loss(log_mu: float) -> float:
        return losses[minimize](chain, math.exp(log_mu))

    grid = np.linspace(math.log(1e-7), math.log(0.5), 16)
    i = int(np.argmin([loss(log_mu) for log_mu in grid]))
    near = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    return math.exp(minimize_scalar(loss, bounds=near, options={"xatol": 1e-3}).x)


def _likeliest(pi: np.ndarray) -> np.ndarray:
    return pi >= pi.max(axis=-1, keepdims=True) * (1 - 1e-9)


def _step(mu: Any) -> float:
    if not (isinstance(mu, Real) and 0 < float(mu) < 1):
        raise RaysoptError(f"mu should be a number between 0 and 1, not {mu!r}.")
    return float(mu)


def _path(chain: SwitchingChain, regimes: Any) -> np.ndarray:
    path, known = numbers(regimes, "regimes"), np.arange(len(chain.weights))
    if path.ndim != 1 or not path.size or not np.isin(path, known).all():
        raise RaysoptError(f"regimes should be a list of whole numbers from 0 to {known[-1]}.")
    return path.astype(int)
