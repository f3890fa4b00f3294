"""Finds the requirements that this Python lacks. As a program, it checks those in its input."""

import sys
from importlib.metadata import PackageNotFoundError, version

from packaging.requirements import Requirement


def unmet(requirements: list[str]) -> list[str]:
    return [text for text in requirements if not _is_met(Requirement(text))]


def _is_met(requirement: Requirement) -> bool:
    if requirement.marker and not requirement.marker.evaluate():
        return True
    if requirement.url or requirement.extras:  # only pip can tell
        return False
    try:
        return requirement.specifier.contains(version(requirement.name), prereleases=True)
    except PackageNotFoundError:
        return False


if __name__ == "__main__":
    sys.exit(bool(unmet(sys.stdin.read().splitlines())))
