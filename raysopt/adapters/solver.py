"""What the solvers of all other libraries share: their names, settings and version."""

import json
import math
from collections.abc import Collection
from contextlib import nullcontext
from functools import partial
from typing import Any, ClassVar

import numpy as np

from raysopt.adapters.library import Library, spelt_as_known
from raysopt.errors import RaysoptError, unknown, within
from raysopt.model.settings import plain_key
from raysopt.model.solving.batch import Steps
from raysopt.model.solving.bridge import Observe, bridge, relay
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver
from raysopt.model.spaces.space import Binary, Box, Space
from raysopt.model.spaces.variables import Variables

#: The fields that the adapter fills in itself.
DERIVED = ("method", "options", "library")
ORDERED = ("real", "stepped", "integer")


class LibrarySolver(Solver):
    """Another library's solver. Settings that are not fields of the class go to the library."""

    source: ClassVar[Library]
    #: The module to import, and the solver's name or the part of it before the colon.
    module: ClassVar[str]
    prefix: ClassVar[str]
    #: Whether it may draw from `random` or `numpy.random`. Keeping those apart takes time.
    draws_globally: ClassVar[bool] = True

    method: str = ""
    """Which of the library's solvers it is."""
    options: dict[str, Any] = {}
    """The library's own settings."""
    library: str = ""
    """The installed version. It is never at its default, and so is in the fingerprint."""

    def __init__(self, /, method: str = "", **settings: Any) -> None:
        kind = type(self)
        kind.load()
        if methods := kind.methods():
            method = spelt_as_known(f"solver of {kind.source.title}", method, methods)
        own = {k: v for k, v in settings.items() if plain_key(k) in kind.model_fields}
        options = {k: v for k, v in settings.items() if k not in own}
        if isinstance(own.get("options", {}), dict):
            own["options"] = own.get("options", {}) | options
        super().__init__(**own | {"method": method, "library": kind._installed()})
        self._check_options()

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.prefix}:{self.method}" if self.method else self.prefix

    @classmethod
    def load(cls) -> Any:
        return cls.source.load(cls.module)

    @classmethod
    def methods(cls) -> Collection[str]:
        """The names that may follow the colon. There are none if the library has one solver."""
        return ()

    def option_names(self) -> Collection[str]:
        """The library's settings that a user may give. The adapter sets the rest."""
        raise NotImplementedError

    def try_options(self) -> None:
        """Have the library look at the options' values, before any work.

        By default it makes a tiny search, without the lists, which may have to fit the problem.
        """
        single = {key: value for key, value in self.options.items() if np.isscalar(value)}
        session = self.model_copy(update={"options": single}).start(Box([0, 0], [1, 1]), budget=12)
        while batch := session.ask():
            session.tell(np.repeat(batch.points.sum(axis=1), batch.counts))

    def loop(self, search: Search, observe: Observe) -> None:
        """The library's search, as `bridge` runs it."""
        raise NotImplementedError

    def search(self, search: Search) -> Steps:
        self.load()  # outside the loop, since an import may draw from the global generators
        if self._installed() != self.library:
            raise RaysoptError(
                f"{self.name} was set up with {self.library}, but this machine has "
                f"{self._installed()}. Install one version everywhere."
            )
        loop = partial(self.loop, search)
        return bridge(search, loop) if self.draws_globally else relay(loop, nullcontext())

    @classmethod
    def _installed(cls) -> str:
        return f"{cls.source.distribution}=={cls.source.version()}"

    def _check_options(self) -> None:
        if not self.options:
            return
        known = {*self.option_names(), *type(self).model_fields} - {*DERIVED}
        for key, value in self.options.items():
            with within(key):
                if key not in known:
                    raise unknown(f"setting of {self.name}", key, known)
                if not _is_plain(value):
                    raise RaysoptError(
                        f"{key} should be a number, text or a list, not {repr(value)[:80]}: "
                        "stored results could not tell when it changes."
                    )
        try:
            self.try_options()
        except RaysoptError:
            raise
        except Exception as error:
            raise RaysoptError(
                f"{self.source.title} refuses the settings {self.options}: {error}"
            ) from None


def _is_plain(value: Any) -> bool:
    try:
        json.dumps(value, default=lambda array: np.ndarray.tolist(np.asarray(array, float)))
    except (TypeError, ValueError):
        return False
    return True


def unsuited(space: Space, *kinds: str, bounded: bool = False) -> str | None:
    """The objection of a solver that takes these kinds of variable, if it has one.

    The kinds are real, stepped (a real with a step), integer and choice.
    """
    if not isinstance(space, Box | Binary | Variables):
        return f"it cannot search a space of the type {type(space).__name__}"
    for variable in space.describe()["variables"]:
        stepped = variable["type"] == "real" and "step" in variable
        kind = "stepped" if stepped else variable["type"]
        if kind not in kinds:
            return f"it cannot search {kind} variables, such as {variable['name']}"
    if bounded and not space.bounded:
        return "it needs finite bounds"
    return None


class StandIn:
    """What a library is told of a point that mostly failed: worse than every mean so far."""

    def __init__(self) -> None:
        self._best, self._worst = math.inf, -math.inf

    def __call__(self, means: np.ndarray) -> list[float]:
        given = means.tolist()
        worked = [mean for mean in given if mean < math.inf]
        self._best, self._worst = min([self._best, *worked]), max([self._worst, *worked])
        if self._best > self._worst:  # nothing has worked yet
            return [1e12] * len(given)
        margin = self._worst - self._best or 1 + abs(self._worst)
        return [mean if mean < math.inf else self._worst + margin for mean in given]
