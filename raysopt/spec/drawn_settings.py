"""Makes some settings of a ready-made problem uncertain, by making it anew for each draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.uncertain import Uncertain, split_draws

#: make(settings) gives a problem, and the settings to record.
Make = Callable[[dict[str, Any]], tuple[Problem, Any]]


def with_drawn_settings(
    problem: Problem, make: Make, settings: dict[str, Any], uncertain: Uncertain
) -> Problem:
    """`problem` is what the other `settings` make."""
    uncertain = uncertain.beside(problem.space.names, problem.space.dtype is not None)
    for name in uncertain.names:
        if name in settings:
            raise RaysoptError(f"{name} is both set and uncertain: keep one.")
    if problem.block > 1:
        raise RaysoptError(f"Each replication of {problem.name} has its own draw: set block to 1.")
    if problem.parts or problem.setup or problem.uncertain:
        raise RaysoptError(
            f"{problem.name} cannot be made anew for each draw of its settings, since it has a "
            "set-up, regimes or uncertain inputs of its own."
        )
    columns = [column.tolist() for column in uncertain.examples.values()]
    for values in zip(*columns, strict=True):
        drawn = dict(zip(uncertain.names, values, strict=True))
        try:
            other = make(settings | drawn)[0]
        except RaysoptError as error:
            raise RaysoptError(f"{problem.name} refuses the draw {drawn}: {error}") from None
        if other.space.describe() != problem.space.describe():
            raise RaysoptError(f"The draw {drawn} changes the variables of {problem.name}.")
    remade = _Remade(make, settings, uncertain, problem.space.dtype)
    simulate = _with_seed if problem.form == "seed" else _with_rng
    return replace(
        problem, simulate=simulate, args=(remade,), uncertain=uncertain, exact=None, optimum=None
    )


@dataclass(frozen=True)
class _Remade:
    make: Make
    settings: dict[str, Any]
    uncertain: Uncertain
    dtype: Any

    def call(self, x: Any, randomness: Any, *state: Any) -> Any:
        point, drawn = split_draws(x, self.uncertain, self.dtype)
        problem = self.make(self.settings | drawn)[0]
        own = () if problem.form == "global" else (randomness,)
        return problem.simulate(point, *own, *state, *problem.args)


def _with_rng(x: Any, rng: Any, *rest: Any) -> Any:
    return rest[-1].call(x, rng, *rest[:-1])


def _with_seed(x: Any, seed: int, *rest: Any) -> Any:
    return rest[-1].call(x, seed, *rest[:-1])
