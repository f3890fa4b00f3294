"""The section that says how sure an answer is, given its problem's uncertain inputs."""

import re
from collections.abc import Iterator
from typing import Any

from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.parts import Facts, Listing, Part, Section
from raysopt.analysis.tables import Table, number, one_line
from raysopt.analysis.uncertainty import nested_findings, remedies, uncertain_inputs, uncertainty

_MOST_SOURCES = 20
_DIGEST = re.compile(r" \([0-9a-f]{12}\)$")
_HEADER = ["statistic", "chance", "sd from inputs", "sd from noise", "removable doubt"]


def how_sure(answer: Answer) -> Section:
    sources = list(uncertain_inputs(answer.problem).items())[:_MOST_SOURCES]
    facts = Facts({names: _DIGEST.sub("", text) for names, text in sources})
    if not (found := nested_findings(answer.results, answer.labels)):
        return Section("Uncertain inputs", ["Each replication had a draw of these:", facts])
    above = "This page's estimates and verdicts are averages over these uncertain inputs:"
    return Section("How sure is this?", [above, facts, *_parts(answer, found)])


def _parts(answer: Answer, found: dict[str, Any]) -> Iterator[Part]:
    table = uncertainty(answer.results, answer.labels)
    yield from remedies(table)
    rows = [
        [
            one_line(row.statistic),
            _share(row.chance, row.chance_low, row.chance_high),
            *(number(sd, sd / 5) if sd >= 0 else "" for sd in (row.input_sd, row.noise_sd)),
            _share(row.removable, row.removable_low, row.removable_high),
        ]
        for row in table.itertuples()
    ]
    caption = (
        f"From {found['observations']:,} more observations of the answer, under {found['draws']:,} "
        "draws of the inputs. The standard deviations are of the true mean from draw to draw, and "
        "of one replication under one draw. The doubt is the estimate's squared error. Brackets "
        "hold 95% intervals."
    )
    shown = Table(_HEADER, rows, [False] + [True] * 4, [[""] * len(_HEADER)] * len(rows))
    yield Listing("uncertainty", table, caption, shown=shown)


def _share(share: float, low: float, high: float) -> str:
    return f"{share:.0%} [{low:.0%}, {high:.0%}]" if share >= 0 else ""
