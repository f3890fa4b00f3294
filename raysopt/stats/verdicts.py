"""Whether a limit holds, as far as the observations can tell."""

from enum import StrEnum


class Verdict(StrEnum):
    """Ordered from best to worst, so the verdict on several limits together is their `max`."""

    MET = "met"
    UNDECIDED = "undecided"
    BROKEN = "broken"

    @property
    def place(self) -> int:
        return _ORDER.index(self)

    def __lt__(self, other: str) -> bool:
        return self.place < Verdict(other).place

    def __le__(self, other: str) -> bool:
        return self.place <= Verdict(other).place

    def __gt__(self, other: str) -> bool:
        return self.place > Verdict(other).place

    def __ge__(self, other: str) -> bool:
        return self.place >= Verdict(other).place


_ORDER = list(Verdict)
