"""Validated, immutable settings whose errors read well."""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from raysopt.errors import RaysoptError, unknown, within

#: Far above any real count, and low enough to be exact as a double.
MAX_COUNT = 10**15
_GROUPED = re.compile(r"[1-9]\d{0,2}([,_ '\u2019]\d{3}){1,10}")


def whole(value: Any) -> Any:
    """Read a whole number as people write it: 1e6, 10,000, 10_000."""
    if isinstance(value, bool):
        raise ValueError("expected a whole number")
    if isinstance(value, str):
        text = value.strip()
        if _GROUPED.fullmatch(text):
            return int(re.sub(r"\D", "", text))
        if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text):
            raise ValueError("this could be thousands or a fraction; leave the dots out")
        if re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d{1,2}", text):
            return float(text)
    return value


Count = Annotated[int, Field(ge=1, le=MAX_COUNT), BeforeValidator(whole)]
Natural = Annotated[int, Field(ge=0, le=MAX_COUNT), BeforeValidator(whole)]


class Settings(BaseModel):
    """Fields with a default and a docstring each; `raysopt list` prints both."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        validate_by_name=True,
        defer_build=True,
    )

    def __init__(self, /, **settings: Any) -> None:
        fields = type(self).model_fields
        known = [field.alias or name for name, field in fields.items()]
        try:
            super().__init__(**respelt(settings, [*known, *fields]))
        except ValidationError as invalid:
            # A misspelt key also makes its true name go missing: report the cause.
            first = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
            with within(*first["loc"]):
                raise _readable(first, known) from None


def plain_key(key: object) -> str:
    return re.sub(r"[- ]", "_", str(key).strip().lower())


def respelt(settings: Mapping[Any, Any], known: Collection[str]) -> dict[str, Any]:
    """Forgive letter case, and hyphens or spaces for underscores, in known keys."""
    result = {}
    for key, value in settings.items():
        plain = plain_key(key)
        name = plain if key not in known and plain in known else str(key)
        if name in result:
            with within(key):
                raise RaysoptError(f"{name} is given twice: keep one.")
        result[name] = value
    return result


_CAUSES = {
    **dict.fromkeys(
        ("int_parsing", "int_type", "int_from_float"), "write a whole number, such as 10000 or 1e4"
    ),
    **dict.fromkeys(("float_parsing", "float_type"), "write a number, such as 0.05"),
    **dict.fromkeys(("bool_parsing", "bool_type"), "write true or false"),
    "int_parsing_size": "it is too large",
    "dict_type": "write names and values, as in {name: value}",
    "list_type": "write a list, as in [a, b]",
    "string_type": "write text",
    "string_pattern_mismatch": "write one line of text",
    "too_short": "give at least one",
}


def _readable(error: Any, known: list[str]) -> RaysoptError:
    place = ".".join(str(key) for key in error["loc"] if not re.search(r"[\[(]", str(key)))
    if error["type"] == "extra_forbidden":
        return unknown("setting", place, known)
    if error["type"] == "missing":
        return RaysoptError(f"{place} is missing: add it.")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "float_parsing" and re.search(r"\d,\d|%", str(error["input"])):
        cause = "write a number with a decimal point and no comma or %, such as 0.05"
    elif error["type"] in _CAUSES:
        cause = _CAUSES[error["type"]]
    if not place:
        return RaysoptError(f"{cause}.")
    return RaysoptError(f"{place} cannot be {repr(error['input'])[:80]}: {cause}.")
