"""The peers. Each takes a case and a seed, spends at most the budget, and returns a point."""

import warnings

import numpy as np


def pybads(case, seed):
    """PyBADS, told the noise at the optimum, and with no calls set aside for a final estimate.

    Its model cannot take a noise above 148, so a larger one is scaled to 1.
    """
    from pybads import BADS

    rng = np.random.default_rng([seed, 2])
    unit = case.noise if case.noise > 148 else 1
    options = {
        "noise_size": case.noise / unit,
        "uncertainty_handling": True,
        "max_fun_evals": case.budget,
        "noise_final_samples": 0,
        "random_seed": seed,
        "display": "off",
    }
    bounds = [case.lower, case.upper] * 2
    with warnings.catch_warnings(action="ignore"):
        search = BADS(
            lambda x: case.observe(np.ravel(x), rng) / unit,
            case.start(seed),
            *bounds,
            options=options,
        )
        return np.ravel(search.optimize()["x"])


def optuna_gp(case, seed):
    """Optuna's GPSampler and its best trial. A range of a hundredfold or more is a log range."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, names = np.random.default_rng([seed, 2]), [str(i) for i in range(len(case.lower))]

    def objective(trial):
        x = [
            trial.suggest_float(name, low, high, log=bool(0 < 100 * low <= high))
            for name, low, high in zip(names, case.lower, case.upper, strict=True)
        ]
        return case.observe(np.array(x), rng)

    with warnings.catch_warnings(action="ignore"):
        study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
        study.enqueue_trial(dict(zip(names, case.start(seed), strict=True)))
        study.optimize(objective, n_trials=case.budget)
    return np.array([study.best_params[name] for name in names])
