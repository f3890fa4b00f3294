"""Yin, Krishnamurthy and Ion: the theorems on two examples, and Algorithms 1 and 2."""

import numpy as np
from _markdown import estimate, table

from raysopt.analysis import tracking

TWO_REGIMES = [[[0.9, 0.1], [0.4, 0.6]], [[0.4, 0.6], [0.15, 0.85]]]
SEARCH = tracking.search_transitions(1 - np.eye(3), noise=1)


def tables(run):
    return {
        "tracking-theorems": _theorems(),
        "tracking-diffusion": _diffusion(),
        "tracking-search": _search(run("tracking").trace),
    }


def _theorems():
    rows = []
    for power in (1, 2):
        for mu in (0.1, 0.03, 0.01, 0.003):
            chain = tracking.SwitchingChain(TWO_REGIMES, mu**power)
            errors = [tracking.tracking_error(chain, mu, about) for about in ("mean", "regime")]
            wrong = tracking.simulated_error_probability(chain, mu, steps=10**6, seed=1)
            rows.append(
                [
                    "μ" if power == 1 else "μ²",
                    mu,
                    *(f"{value:.4f}" for value in (*errors, tracking.error_probability(chain, mu))),
                    f"{wrong.mean:.4f} ({wrong.std_error:.4f})",
                ]
            )
    header = [
        "ε",
        "μ",
        "Squared error about Eπ(θ)",
        "about π(θₙ)",
        "P(error), formula",
        "simulated",
    ]
    return table(header, rows)


def _diffusion(mu=0.003, runs=20):
    rows = []
    for noise in (0, 0.5):
        chain = tracking.SwitchingChain(TWO_REGIMES, mu, noise=noise)
        about_mean, about_ode = np.empty((2, 2, runs))
        for run in range(runs):
            regimes, observations = tracking.simulate(chain, 10**6, seed=run)
            estimates = tracking.lms(observations, mu)[:, 0]
            ode = tracking.switching_ode(chain, regimes, mu)[:, 0]
            for regime in (0, 1):
                about_mean[regime, run] = np.mean((estimates - 0.5)[regimes == regime] ** 2) / mu
                about_ode[regime, run] = np.mean((estimates - ode)[regimes == regime] ** 2) / mu
        for regime, limit in enumerate(tracking.diffusion_covariance(chain, mu)[:, 0, 0]):
            measured = estimate(about_mean[regime], 1), estimate(about_ode[regime], 4)
            rows.append([noise, regime + 1, f"{limit:.4f}", *measured])
    header = ["Noise", "Regime", "Variance of (5.24)", "Simulated, about Eπ(θ)", "about the ODE"]
    return table(header, rows)


def _search(trace):
    settled = trace[trace["observations"] >= 10_000].assign(wrong=lambda rows: rows["gap"] > 0)
    wrong = settled.groupby(["problem", "solver", "run"])["wrong"].mean()
    rows, chosen = [], []
    for per_observation in (0, 0.0005, 0.005):
        [problem] = {p for p in settled["problem"] if p.endswith(f"epsilon={per_observation}")}
        epsilon = 2 * per_observation
        chain = tracking.SwitchingChain(SEARCH if epsilon else SEARCH[0], epsilon)
        rows.append([epsilon, "1/n", "", "", estimate(wrong[problem, "static"], 4)])
        for mu in (0.003, 0.01, 0.03, 0.05, 0.1):
            mean, std_error = tracking.simulated_error_probability(chain, mu, seed=1)
            formula = f"{tracking.error_probability(chain, mu):.4f}"
            solver = estimate(wrong[problem, f"random-search mu={mu}"], 4)
            rows.append([epsilon, mu, formula, f"{mean:.4f} ({std_error:.4f})", solver])
        if epsilon:
            chosen.append(f"{tracking.choose_mu(chain):.3f} for ε = {epsilon}")
    header = ["ε", "μ", "Formula", "Simulated chain", "`random-search`"]
    return f"{table(header, rows)}\n\n`choose_mu` gives {' and '.join(chosen)}."
