"""The report's figures. Each takes results and returns a matplotlib figure; see docs/report.md.

None of them imports pyplot or leaves matplotlib's settings changed.
"""

from collections.abc import Callable
from functools import cache, wraps
from inspect import getdoc
from typing import Any

from raysopt.kind_index import kind_module, kind_names


@cache
def _by_name() -> dict[str, dict[str, Callable[..., Any]]]:
    """Each figure, by its name and by the kinds that have one of that name."""
    found: dict[str, dict[str, Callable[..., Any]]] = {}
    for kind in kind_names():
        module = kind_module(kind, "figures")
        for name in getattr(module, "__all__", ()):
            found.setdefault(name, {})[kind] = getattr(module, name)
    return found


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted(_by_name())
    if name not in _by_name():
        raise AttributeError(f"There is no figure {name!r}.")
    versions = _by_name()[name]
    first, *others = versions.values()
    if not others:
        return first

    @wraps(first)
    def draw(results: Any, *arguments: Any, **keys: Any) -> Any:
        kind = getattr(results, "study", {}).get("kind", "")
        return versions.get(kind, first)(results, *arguments, **keys)

    draw.__doc__ = "\n\n".join(getdoc(version) or "" for version in versions.values())
    return draw


def __dir__() -> list[str]:
    return sorted(_by_name())
