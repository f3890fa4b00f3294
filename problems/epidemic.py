"""A stochastic SIR epidemic in a town, day by day, with a rule for distancing."""

from typing import Annotated, Any, Literal

import numba
import numpy as np
from pydantic import Field

import raysopt as ro

FATALITY = 0.02
#: The share of the town that can be ill at once before its hospital is overwhelmed.
CAPACITY = 0.1
#: An outbreak that reaches a smaller share of the town has fizzled.
MINOR = 0.05
#: What a day of full distancing costs each inhabitant, where an infection costs 1.
DAILY_COST = 0.02

RANGES = {
    "r0": ro.Real(0.5, 5),
    "infectious_days": ro.Real(2, 14),
    "distancing": ro.Real(0, 0.9),
    "trigger": ro.Real(0, 0.2),
}
Name = Literal["r0", "infectious_days", "distancing", "trigger"]


def epidemic(
    vary: Annotated[
        tuple[Name, ...],
        Field(min_length=1, description="Which of the next four settings are the variables."),
    ] = ("r0", "distancing"),
    r0: Annotated[float, Field(ge=0, description="Infections that an early case causes.")] = 2.5,
    infectious_days: Annotated[float, Field(gt=1, description="The mean length of a case.")] = 5,
    distancing: Annotated[float, Field(ge=0, le=1, description="The share of contacts cut.")] = 0,
    trigger: Annotated[
        float, Field(ge=0, le=1, description="Distancing holds while over this share is ill.")
    ] = 0.02,
    population: Annotated[int, Field(ge=10, le=10**7, description="Inhabitants.")] = 2000,
    first_cases: Annotated[int, Field(ge=1, le=10, description="Those ill on day 0.")] = 3,
    days: Annotated[int, Field(ge=1, le=10**5, description="The length of the series.")] = 120,
) -> ro.Problem:
    """An epidemic to sweep, to calibrate, or to contain at the least cost.

    Its outputs are the daily series `infected` and `cases`, the numbers `cost`, `deaths` and
    `distancing_days`, the flag `overwhelmed`, and the label `fate`.
    """
    given = dict(zip(RANGES, (r0, infectious_days, distancing, trigger), strict=True))
    fixed = {name: float(value) for name, value in given.items() if name not in vary}
    return ro.Problem(
        _outbreak,
        ro.Variables(**{name: RANGES[name] for name in vary}),
        name="epidemic",
        objective="cost",
        args=(fixed, population, first_cases, days),
    )


def _outbreak(
    x: dict[str, float],
    rng: np.random.Generator,
    fixed: dict[str, float],
    population: int,
    first_cases: int,
    days: int,
) -> dict[str, Any]:
    """Sellke's construction: a person falls ill once the exposure so far passes their resistance.

    All is drawn beforehand, so each person is the same in every scenario.
    """
    r0, mean_days, distancing, trigger = ((fixed | x)[name] for name in RANGES)
    others = population - first_cases
    resistances = np.cumsum(rng.standard_exponential(others) / np.arange(others, 0, -1))
    lengths = 1 + rng.standard_exponential(population) // -np.log1p(-1 / mean_days)  # geometric
    dies = rng.random(population) < FATALITY

    threshold = trigger * population
    rate = r0 / mean_days / population
    infected, cases = _spread(resistances, lengths, rate, distancing, threshold, days)

    total = int(cases.sum())
    distancing_days = int((infected > threshold).sum()) if distancing else 0
    fate = "ongoing" if infected[-1] else "fizzled" if total < MINOR * population else "over"
    return {
        "cost": total + DAILY_COST * population * distancing**2 * distancing_days,
        "deaths": int(dies[:total].sum()),
        "distancing_days": distancing_days,
        "overwhelmed": bool(infected.max() > CAPACITY * population),
        "fate": fate,
        "infected": infected,
        "cases": cases,
    }


@numba.njit(cache=True)
def _spread(
    resistances: np.ndarray,
    lengths: np.ndarray,
    rate: float,
    distancing: float,
    threshold: float,
    days: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's infected and new cases. People are numbered in the order of their resistance."""
    infected, cases, recoveries = np.zeros(days), np.zeros(days), np.zeros(days + 1)
    first_cases = len(lengths) - len(resistances)
    exposure, ill, total = 0.0, 0.0, 0
    for day in range(days):
        reached = first_cases + int(np.searchsorted(resistances, exposure))
        for person in range(total, reached):
            recoveries[int(min(day + lengths[person], days))] += 1
        cases[day], total = reached - total, reached
        ill += cases[day] - recoveries[day]
        infected[day] = ill
        exposure += rate * ill * (1 - distancing if ill > threshold else 1)
    return infected, cases
