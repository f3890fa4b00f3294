"""The peers. Each takes a case and a seed, spends at most the budget, and returns a point."""

import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np

SMALL_BUDGET = 3000
BBOB = ("bbob", "relative")


class _OutOfBudgetError(Exception):
    pass


def pycma(case, seed, population, noise_handler=False, crn=False, blocks=True):
    """CMA-ES, recommending its mean. Without the handler, blocks leave 40 + 10 d generations."""
    import cma

    rng, left = np.random.default_rng([seed, 2]), case.budget
    low, high = case.region()
    whole = np.arange(len(low)) < case.integers
    origin, unit = np.where(whole, 0, low), np.where(whole, 1, high - low)
    options = {
        "seed": seed + 1,
        "verbose": -9,
        "bounds": [list((case.lower - origin) / unit), list((case.upper - origin) / unit)],
        "CMA_stds": (high - low) / unit,
        "integer_variables": list(range(case.integers)),
    }
    if population:
        options["popsize"] = population
    es = cma.CMAEvolutionStrategy((case.start(seed) - origin) / unit, 0.25, options)

    def means(points):
        nonlocal left
        replications = int(handler.evaluations) if noise_handler else block
        left -= len(points) * replications
        if left < 0:
            raise _OutOfBudgetError
        return case.simulate(origin + unit * np.array(points), replications, rng, crn).mean(1)

    block = max(1, case.budget // (es.popsize * (40 + 10 * es.N))) if blocks else 1
    handler = cma.NoiseHandler(es.N, maxevals=[1, 1, case.budget], aggregate=None)
    try:
        while es.sigma * es.D.max() > 1e-12:
            points = es.ask()
            values = means(points).tolist()
            es.tell(points, values)
            if noise_handler:
                es.sigma *= handler(points, values, lambda x: means([x])[0], es.ask)
    except _OutOfBudgetError:
        pass
    return origin + unit * es.result.xfavorite


def tbpsa(case, seed):
    """Nevergrad's TBPSA; past 3,000 observations, on the means of equal blocks."""
    import nevergrad as ng

    rng, (low, high) = np.random.default_rng([seed, 2]), case.region()
    block = -(-case.budget // SMALL_BUDGET)
    space = ng.p.Array(init=(case.start(seed) - low) / (high - low))
    space.set_mutation(sigma=0.25).set_bounds(0, 1)
    space.random_state = np.random.RandomState(seed)
    optimizer = ng.optimizers.TBPSA(space, budget=case.budget // block)
    for _ in range(case.budget // block):
        asked = optimizer.ask()
        optimizer.tell(asked, case.simulate(low + (high - low) * asked.value, block, rng).mean())
    return low + (high - low) * optimizer.recommend().value


def tpe(case, seed):
    """Optuna's TPE: 100 trials, each the mean of an equal block, and its best trial."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, (low, high) = np.random.default_rng([seed, 2]), case.region()

    def objective(trial):
        x = [
            trial.suggest_int(str(i), int(low[i]), int(high[i]))
            if i < case.integers
            else trial.suggest_float(str(i), low[i], high[i])
            for i in range(len(low))
        ]
        return case.simulate(x, case.budget // 100, rng).mean()

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    study.optimize(objective, n_trials=100)
    return np.array([study.best_params[str(i)] for i in range(len(low))], float)


def astro_df(case, seed):
    """SimOpt's ASTRO-DF with its defaults, common random numbers included, without gradients."""
    from simopt.problem import Objective, RepResult
    from simopt.solvers.astrodf import ASTRODF

    low, high = case.region()
    unit = (high - low) / 10  # it has one radius for all variables
    draws = np.random.default_rng([seed, 3])

    def simulate(solution, replications=1):
        for _ in range(replications):
            rng = np.random.default_rng([seed, 2, solution.n_reps])
            value = case.simulate(low + unit * np.array(solution.x), 1, rng)[0, 0]
            solution.add_replicate_result(RepResult(objectives=[Objective(stochastic=value)]))

    problem = SimpleNamespace(
        dim=len(low),
        minmax=(-1,),
        n_objectives=1,
        n_stochastic_constraints=0,
        gradient_available=False,
        lower_bounds=tuple((case.lower - low) / unit),
        upper_bounds=tuple((case.upper - low) / unit),
        factors={"budget": case.budget, "initial_solution": tuple((case.start(seed) - low) / unit)},
        vector_to_factor_dict=lambda x: {},
        get_random_solution=lambda _: tuple(draws.uniform(0, 10, len(low))),
        simulate=simulate,
    )
    solver = ASTRODF()
    solver.attach_rngs([None] * 3)
    return low + unit * np.array(solver.run(problem)["solution"].iloc[-1])


PYCMA = {
    "pycma-default-blocks": partial(pycma, population=None),
    "pycma-30-blocks": partial(pycma, population=30),
    "pycma-100-blocks": partial(pycma, population=100),
    "pycma-30-noise": partial(pycma, population=30, noise_handler=True),
    "pycma-100-noise": partial(pycma, population=100, noise_handler=True),
}
PEERS = PYCMA | {
    "pycma-30-crn": partial(pycma, population=30, crn=True),
    "pycma-40": partial(pycma, population=40, blocks=False),
    "tbpsa": tbpsa,
    "tpe": tpe,
    "astro-df": astro_df,
}


def applies(peer, case):
    if case.half in BBOB or peer == "pycma-40":
        return case.half in BBOB and peer == "pycma-40"
    if peer in ("tpe", "astro-df") and case.budget > SMALL_BUDGET:
        return False
    if peer == "pycma-30-crn":
        return case.shared and case.half == "report"
    return case.half == "report" or peer in PYCMA


warnings.filterwarnings("ignore", module="cma|nevergrad|optuna|simopt")
