"""The Python packages that a job needs on a cluster, and whether that cluster can run it."""

import re
import sys
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, requires, version

from packaging.requirements import InvalidRequirement, Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from packaging.version import Version

from raysopt.errors import RaysoptError, warn, within
from raysopt.inputs.files import read_text, typed_path
from raysopt.redaction import redacted_text

#: These decide the bits of a result, so the cluster gets the versions that are here.
_PINNED = ("numba", "numpy", "scipy")
#: The cluster has the one, and the other is uploaded. Neither may come from an index.
_NEVER_INSTALLED = ("ray", "raysopt")
_LEAST_PYTHON = (3, 11)


def read_requirements(entries: list[str]) -> list[Requirement]:
    """Parse a job's requirements. Each entry is one as pip writes it, or a .txt file of them."""
    found = []
    for i, entry in enumerate(entries):
        with within("requirements", i):
            for line in _lines(entry):
                try:
                    if line.endswith((".whl", ".tar.gz", ".zip")) and "@" not in line:
                        raise InvalidRequirement
                    found.append(Requirement(line))
                except InvalidRequirement:
                    raise RaysoptError(
                        f"{redacted_text(line)!r} is not a requirement that a cluster can install. "
                        "Write a package's name, as in simpy, simpy>=4.1 or 'NAME @ URL'."
                    ) from None
    return found


def _lines(entry: str) -> Iterator[str]:
    file = typed_path(entry.strip().removeprefix("-r ").strip())
    if file.suffix.lower() != ".txt":
        yield entry.strip()
        return
    text = read_text(file, 10**6, "a list of requirements")
    yield from filter(None, (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.splitlines()))


def to_install(of_job: list[Requirement], pin: bool) -> list[str]:
    """raysopt's requirements and the job's. With `pin`, what decides results is as it is here."""
    named = {canonicalize_name(r.name) for r in of_job}
    ours = [r for r in _own_requirements() if canonicalize_name(r.name) not in named]
    return sorted(
        _as_installed(r) if pin and (r in of_job or r.name in _PINNED) else str(r)
        for r in [*ours, *of_job]
        if canonicalize_name(r.name) not in _NEVER_INSTALLED
    )


def _as_installed(requirement: Requirement) -> str:
    try:
        here = Version(version(requirement.name))
    except PackageNotFoundError:
        return str(requirement)
    pinned = Requirement(str(requirement))
    if here in requirement.specifier and not (requirement.url or here.local or here.is_devrelease):
        pinned.specifier = SpecifierSet(f"=={here}")
    return str(pinned)


def _own_requirements() -> list[Requirement]:
    try:
        every = map(Requirement, requires("raysopt") or ())
    except PackageNotFoundError:
        raise RaysoptError(
            "To submit, install raysopt here: `pip install .` in its folder."
        ) from None
    return [r for r in every if "extra" not in str(r.marker)]


def ray_to_install(pin: bool) -> str:
    """The requirement for a cluster that has no Ray. It needs no dashboard, and so no extras."""
    ray = Requirement(f"ray{_ray_versions()}")
    return _as_installed(ray) if pin else str(ray)


def _ray_versions() -> SpecifierSet:
    return next(r.specifier for r in _own_requirements() if r.name == "ray")


def check_ray(url: str, ray: str) -> None:
    """Refuse a Ray that is too old or too new. It need not be the one that is here."""
    if not _ray_versions().contains(Version(ray).base_version):
        raise RaysoptError(
            f"{url} runs Ray {ray}, and raysopt needs {_ray_versions()}. Install such a version "
            "of ray[default] on its nodes, and start it again."
        )


def check_python(url: str, python: str | None, has_objects: bool, remedy: str) -> bool:
    """Refuse a Python that cannot run the job. Whether it is this one, patches aside."""
    here = sys.version_info[:2]
    there = Version(python).release[:2] if python else here
    mismatch = f"{url} runs Python {python}, and this is {here[0]}.{here[1]}"
    if there < _LEAST_PYTHON:
        raise RaysoptError(f"{mismatch}. raysopt needs 3.11 or newer: {remedy}.")
    if there != here and has_objects:
        raise RaysoptError(
            f"{mismatch}, so the job's Python objects cannot travel. Use one version on both "
            "sides, or put the problem in a file and name it as file.py:name."
        )
    if there != here:
        warn(f"{mismatch}. Libraries may differ too, and so may the last bits of results.")
    return there == here
