"""Reads a result file that has a name and a value on each line."""

import re
from collections.abc import Iterator

from raysopt.adapters.program.result_tables import is_value

_NAME = r'[ \t]*"?(?P<name>[^\W\d][^=:,;"]{0,200}?)"?'
#: As in "mass = 12.5 kg". A comma is either the separator or the decimal mark.
_NAMED_NUMBER = re.compile(
    rf"{_NAME}(?:[ \t]*[=:;][ \t]*|(?P<comma>, ?)|[ \t]+)"
    r"(?P<value>[-+]?(?:\.?\d(?(comma)[\w.+-]|[\w.,+-])*|nan|inf|\*{2,}))"
    r"(?:[ \t]+[^-+.\d\s]\S*)?[ \t;]*",
    re.IGNORECASE,
)
#: As in "fate = died out" and "mass diverged", which must not leave an earlier mass standing.
_NAMED_TEXT = re.compile(rf"{_NAME}(?:[=:;,]|[ \t](?=[^\s=:]+$))(?P<value>.*)")


def named_values(text: str) -> Iterator[dict[str, str]]:
    """The values by name. A number's name that comes again begins a new row."""
    record: dict[str, str] = {}
    for line in re.finditer(r"[^\r\n]+", text):
        if match := _NAMED_NUMBER.fullmatch(line[0]) or _NAMED_TEXT.fullmatch(line[0].rstrip()):
            name = match["name"].rstrip(". \t")
            if name in record and is_value(record[name]):
                yield record
                record = {}
            record[name] = match["value"].strip()
    yield record
