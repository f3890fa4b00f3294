"""Reads a problem's `uncertain` in any of its forms."""

import math
import os
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.findings import calibrated_draws
from raysopt.analysis.results import Results
from raysopt.engine.global_state import borrowed_generators
from raysopt.errors import RaysoptError, within
from raysopt.inputs.files import typed_path
from raysopt.inputs.tables import read_table
from raysopt.model.uncertain import Draws, Function, Rows, Source, Uncertain
from raysopt.spec.distributions import is_distribution, read_distribution
from raysopt.spec.user_code import UserCode, is_reference
from raysopt.store.layout import DESCRIPTION

MAX_INPUTS = 1000
_FORMS = (
    'a dict such as {"demand": scipy.stats.norm(1, 0.1)}, a function of rng that returns a dict, '
    "a table, a calibration, or a list of these"
)


def read_uncertain(given: Any, code: UserCode | None = None) -> Uncertain | None:
    """None if it names no input. Paths are relative to the current folder."""
    reader = _Reader(code or UserCode())
    found = Uncertain(tuple(reader.sources(given)), tuple(reader.paths))
    if len(found.names) > MAX_INPUTS:
        raise RaysoptError(
            f"There are {len(found.names):,} uncertain inputs, and the limit is {MAX_INPUTS:,}. "
            "Draw many numbers as one array, by a function of rng."
        )
    return found if found.sources else None


class _Reader:
    def __init__(self, code: UserCode) -> None:
        self._code = code
        self.paths: list[Path] = []

    def sources(self, given: Any) -> Iterator[Source]:
        if isinstance(given, Uncertain):
            self.paths += given.paths
            yield from given.sources
        elif isinstance(given, list | tuple):
            for i, item in enumerate(given):
                with within(i):
                    yield from self.sources(item)
        elif isinstance(given, Mapping):
            yield from self._by_name(given)
        elif is_distribution(given):
            raise RaysoptError('A distribution needs a name, as in {"demand": norm(1, 0.1)}.')
        elif callable(given) or is_reference(given):
            yield self._function(None, given)
        elif _is_table(given):
            yield Rows(self._columns(given))
        else:
            raise RaysoptError(f"uncertain should be {_FORMS}, not {repr(given)[:80]}.")

    def _by_name(self, given: Mapping[Any, Any]) -> Iterator[Source]:
        """Names that are given the same table get its columns of those names, from one row."""
        taken: set[str] = set()
        for name, own in given.items():
            if not isinstance(name, str) or not name:
                raise RaysoptError(f"An uncertain input's name should be text, not {name!r}.")
            with within(name):
                if is_distribution(own):
                    yield read_distribution(name, own)
                elif hasattr(own, "rvs"):
                    yield self._function(name, _Sampler(own))
                elif callable(own) or is_reference(own):
                    yield self._function(name, own)
                elif not _is_table(own):
                    yield Rows({name: _column(name, _as_list(name, own))})
                elif name not in taken:
                    names = [key for key, other in given.items() if _is_same(own, other)]
                    taken.update(names)
                    yield Rows(self._columns(own, names))

    def _function(self, name: str | None, given: Any) -> Function:
        draw = self._code.get(given) if is_reference(given) else given
        what = f"The function that draws {name or 'the uncertain inputs'}"
        try:
            with borrowed_generators():
                drawn = [draw(np.random.default_rng(seed)) for seed in (0, 0, 1, 1, 2, 2, 3, 3)]
        except Exception as error:
            raise RaysoptError(f"{what} failed when called as draw(rng): {error!r}") from error
        if isinstance(drawn[0], Mapping) == bool(name) or not (name or drawn[0]):
            raise RaysoptError(
                f"{what} should return one value under a name, as in "
                '{"demand": draw}, or by itself a dict of the inputs, as in uncertain=draw.'
            )
        dicts = [{name: value} for value in drawn] if name else drawn
        for key in dicts[0]:
            values = [np.asarray(each.get(key)) for each in dicts]
            kinds = "biuf" if values[0].ndim else "biufU"
            is_even = all(v.dtype.kind in kinds and v.shape == values[0].shape for v in values)
            if not (is_even and isinstance(key, str)):
                raise RaysoptError(
                    f"{what} should give {key!r} a number, a text, or an array of one size, not "
                    f"{repr(dicts[0][key])[:80]}."
                )
            if not all(map(np.array_equal, values[::2], values[1::2])):
                raise RaysoptError(
                    f"{what} gives other values on the same random numbers. Draw only from the "
                    "`rng` that it is given, as in distribution.rvs(random_state=rng)."
                )
        return Function(tuple(dicts[0]), draw)

    def _columns(self, given: Any, names: list[str] | None = None) -> Draws:
        if isinstance(given, str | os.PathLike) and "://" not in str(given):
            self.paths.append(typed_path(given).absolute())
        frame = _frame_of(given, names or [])
        if frame.empty:
            raise RaysoptError("The table of uncertain inputs needs a header, and rows below it.")
        for name in names or ():
            if name not in frame:
                raise RaysoptError(
                    f"The table has no column {name}, but {', '.join(frame)[:200]}. To take all "
                    "its columns, give it without a name: by itself, or in a list."
                )
        return {name: _column(name, frame[name].tolist()) for name in names or frame}


class _Sampler:
    """Draws from a distribution that has no quantiles, such as a multivariate one."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution

    def __call__(self, rng: np.random.Generator) -> Any:
        return np.squeeze(self.distribution.rvs(random_state=rng))


def _is_table(given: Any) -> bool:
    is_calibration = isinstance(getattr(given, "results", given), Results)
    return is_calibration or isinstance(given, str | os.PathLike) or hasattr(given, "columns")


def _is_same(table: Any, other: Any) -> bool:
    paths = isinstance(table, str | os.PathLike) and isinstance(other, str | os.PathLike)
    return os.path.normpath(table) == os.path.normpath(other) if paths else table is other


def _frame_of(given: Any, names: list[str]) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        if "://" in str(given) or os.path.isfile(typed_path(given) / DESCRIPTION):
            return calibrated_draws(given)
    elif not hasattr(given, "columns"):
        return calibrated_draws(getattr(given, "results", given))
    table = read_table(given, names)
    frame = table.frame()
    for name, column in frame.items():
        cells = table.cells(name)
        if all(isinstance(cell, bool) for cell in cells):
            frame[name] = list(cells)
        elif column.dtype == float and all(map(_is_whole, cells)):
            frame[name] = column.astype(np.int64)
    return frame


def _is_whole(cell: Any) -> bool:
    return isinstance(cell, int) or (isinstance(cell, str) and cell.lstrip("+-").isdecimal())


def _as_list(name: str, given: Any) -> list[Any]:
    if isinstance(given, list | tuple | range | np.ndarray | pd.Series) and np.size(given):
        return given.tolist() if hasattr(given, "tolist") else list(given)
    raise RaysoptError(
        f"{name} should have a distribution such as norm(1, 0.1), a function of rng, a list of "
        f"equally likely values or a table, not {repr(given)[:80]}."
    )


def _column(name: str, values: list[Any]) -> np.ndarray:
    """Numbers, or else texts."""
    for row, value in enumerate(values, 1):
        if not (
            value if isinstance(value, str) else isinstance(value, Real) and math.isfinite(value)
        ):
            raise RaysoptError(
                f"Row {row} of {name} is {repr(value)[:80]}, and should be a number or a text. "
                "Fill it in, or remove that row or the column."
            )
    return np.array(values, object if any(isinstance(v, str) for v in values) else None)
