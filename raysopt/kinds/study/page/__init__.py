"""A study's page."""

from collections.abc import Iterator

from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import Section, counted
from raysopt.analysis.tables import one_line
from raysopt.kinds.study.figures.choosing import looks
from raysopt.kinds.study.page.sections import study_sections


class StudyPage(Page):
    title = "Study"

    def sections(self) -> list[Section]:
        return study_sections(self.results, self.reference)

    def size(self) -> list[str]:
        runs = self.results._outcomes
        return [
            counted(len(self.results.study["problems"]), "problem"),
            counted(len(looks(self.results)), "solver"),
            counted(len(runs), "run"),
            counted(int(runs["observations"].sum()), "observation"),
        ]

    def colours(self) -> dict[str, str]:
        return {one_line(solver): style["color"] for solver, style in looks(self.results).items()}

    def so_far(self) -> str:
        progress = self.results.study["progress"]
        return f", with {progress['done']:,} of {counted(progress['runs'], 'run')} done"

    def alerts(self) -> Iterator[str]:
        runs = self.results._outcomes
        unscored = ((runs["status"] == "failed") & ~runs["scored"]).sum()
        if unscored and unscored == len(runs):
            yield "Every run failed. The cause is under Failures."
        elif unscored:
            yield (
                f"{unscored:,} of {counted(len(runs), 'run')} failed. The means leave them out, "
                "which may flatter the solvers that failed."
            )
        if crashed := (runs["crashed"] & runs["scored"]).sum():
            yield (
                f"The solver crashed in {crashed:,} of {counted(len(runs), 'run')}. Such a run is "
                "scored at its last recommendation. The cause is under Failures."
            )
        if lost := int(runs["scoring_failures"].sum()):
            yield f"{counted(lost, 'post-replication')} failed, so some scores are in doubt."
