"""What each kind of job puts on its page."""

from collections.abc import Iterator
from typing import ClassVar

from raysopt.analysis.described import main_pairs, pairs_of
from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.parts import Listing, Part, Plot, Section
from raysopt.analysis.report.uncertainty import how_sure
from raysopt.analysis.results import Results
from raysopt.analysis.uncertainty import chances, uncertain_inputs
from raysopt.kind_index import kind_class
from raysopt.store.standing import describe_so_far

_MOST_RUNS = 6


class Page:
    """A kind's page. By default it has the sections `of_run` for each of the folder's runs."""

    title: ClassVar[str]

    def __init__(self, results: Results, reference: str | None = None) -> None:
        self.results, self.reference = results, reference

    def of_run(self, answer: Answer) -> list[Section]:
        """The first is called Answer."""
        raise NotImplementedError

    def after(self, earlier: Answer, answer: Answer) -> tuple[list[Part], list[Section]]:
        """For a run that went on from another's answer: what to add beside that, and below it."""
        top, *details = self.of_run(answer)
        return [], [Section(self.title, top.parts), *details]

    def appendix(self, answer: Answer) -> list[Section]:
        """What comes last, after the runs that went on from this one."""
        return []

    def sections(self) -> list[Section]:
        results, found = self.results, []
        runs = list(zip(results._outcomes["problem"], results._outcomes["solver"], strict=True))
        main = [labels for labels in main_pairs(results.study) if labels in runs]
        if not main:
            lines = describe_so_far(results.study)
            return [Section("Answer", ["No run has finished yet.", *lines])]
        for i, (problem, solver) in enumerate(main[:_MOST_RUNS], 1):
            for section in self._with_followers(
                Answer(results, runs.index((problem, solver))), runs
            ):
                if len(main) > 1:
                    section.title += f": {solver}, {problem}"
                    for part in section.parts:
                        if isinstance(part, Plot | Listing):
                            part.name += f"-{i}"
                found.append(section)
        if len(main) > _MOST_RUNS:
            found[0].parts.append(
                f"This page shows {_MOST_RUNS} of the folder's {len(main)} results."
            )
        return found

    def size(self) -> list[str]:
        """A few counts, for the line under the title."""
        return []

    def colours(self) -> dict[str, str]:
        """Each solver's, for tables that are grouped by problem."""
        return {}

    def so_far(self) -> str:
        """How far an unfinished job has come, to end a sentence."""
        return ""

    def alerts(self) -> Iterator[str]:
        """What a reader must know first."""
        runs = self.results._outcomes
        if len(runs) and (runs["status"] == "failed").all():
            yield "The job failed. The cause is under Failures."
        elif failed := (runs["status"] == "failed").sum():
            yield f"{failed:,} of its {len(runs):,} runs failed. The cause is under Failures."

    def _with_followers(self, answer: Answer, runs: list[tuple[str, str]]) -> list[Section]:
        sections, pairs = self.of_run(answer), pairs_of(self.results.study)
        if uncertain_inputs(answer.problem):
            sections[0].parts += chances(self.results, answer.labels)
            sections.insert(1, how_sure(answer))
        for place, labels in enumerate(runs):
            if (labels[0], pairs[labels].get("follows")) == answer.labels:
                page = page_of(self.results, pairs[labels]["kind"])
                beside, below = page.after(answer, Answer(self.results, place))
                sections[0].parts += beside
                sections += below
        return sections + self.appendix(answer)


def page_of(results: Results, kind: str | None = None, reference: str | None = None) -> Page:
    return kind_class(kind or results.study["kind"], "page", Page)(results, reference)
