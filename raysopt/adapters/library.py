"""The optional libraries: how each is imported, named in a fingerprint, and installed."""

import difflib
import importlib
from collections.abc import Collection
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from raysopt.errors import RaysoptError, unknown

_MOST_LISTED = 50
_version = cache(version)


class Library(NamedTuple):
    title: str
    #: The name by which pip knows it, and the versions that the adapter was written for.
    distribution: str
    versions: str
    #: raysopt's extra that installs it.
    extra: str
    #: What else installing it takes.
    condition: str = ""

    def load(self, module: str) -> Any:
        try:
            return importlib.import_module(module)
        except ImportError as error:
            raise self._missing(error) from None

    def version(self) -> str:
        try:
            return _version(self.distribution)
        except ImportError as error:
            raise self._missing(error) from None

    def _missing(self, error: ImportError) -> RaysoptError:
        return RaysoptError(
            f"{self.title} cannot be imported ({error}). It comes with the extra "
            f'raysopt[{self.extra}]. Install it: pip install "{self.distribution}{self.versions}"'
            f"{self.condition}"
        )


SIMOPT = Library("SimOpt", "simoptlib", ">=1.2.4,<1.3", "simopt", " (on Python 3.13 or older)")
COCO = Library("COCO", "coco-experiment", ">=2.8", "bbob")
PYCMA = Library("pycma", "cma", ">=4.6", "pycma")
PYBADS = Library("PyBADS", "pybads", ">=1.5", "pybads")
OPTUNA = Library("Optuna", "optuna", ">=5.1", "optuna")
NEVERGRAD = Library("Nevergrad", "nevergrad", ">=1.0.12", "nevergrad")
SCIPY = Library("SciPy", "scipy", "", "")  # a dependency, so it is never missing


def spelt_as_known(what: str, name: str, known: Collection[str]) -> str:
    """`name` as the library spells it, whatever its letter case."""
    if name in known:
        return name
    for candidate in known:
        if candidate.lower() == name.strip().lower():
            return candidate
    if len(known) > _MOST_LISTED:  # Nevergrad has hundreds
        known = difflib.get_close_matches(name, known, n=10, cutoff=0)
    raise unknown(what, name, known)
