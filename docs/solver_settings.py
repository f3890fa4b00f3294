"""Rewrite the tables of docs/solvers.md from the solvers' fields and their docstrings."""

import re
from pathlib import Path

import yaml
from pydantic import BaseModel

import raysopt as ro

PAGE = Path(__file__).with_name("solvers.md")


def written(default: object) -> str:
    """A default as a job file would state it."""
    if default is None:
        return "\N{EN DASH}"
    value = default.model_dump() if isinstance(default, BaseModel) else default
    return f"`{yaml.safe_dump([value], default_flow_style=True, sort_keys=False).strip()[1:-1]}`"


def settings_table(marker: re.Match[str]) -> str:
    rows = ["| Setting | Default | Meaning |", "|---|---|---|"]
    for name, field in type(ro.get_solver(marker[1])).model_fields.items():
        meaning = " ".join(field.description.split()).replace("|", r"\|")
        options = re.findall(r"'([^']+)'", str(field.annotation).partition("Literal")[2])
        if any(f"`{option}`" not in meaning for option in options):
            meaning += f" Options: {', '.join(f'`{option}`' for option in options)}."
        rows.append(f"| `{field.alias or name}` | {written(field.default)} | {meaning} |")
    return "\n".join([f"<!-- table {marker[1]} -->", *rows, "<!-- end -->"])


if __name__ == "__main__":
    page = re.sub(
        r"<!-- table (\S+) -->.*?<!-- end -->", settings_table, PAGE.read_text("utf-8"), flags=re.S
    )
    PAGE.write_text(page, "utf-8")
