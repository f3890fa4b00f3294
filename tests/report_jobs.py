"""Small jobs for the tests of the statistics, the figures and the report."""

import base64
import html
import re

import numpy as np

import raysopt as ro

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x_1$", "50% & up", "_a|b*[c]\\d^{e}~#"]
QUIET = {"workers": 0, "progress": False}


class Walk(ro.Solver):
    """Makes one observation a step, and recommends the stops of one of its routes in turn."""

    routes: tuple[tuple[float, ...], ...] = ((8, 4, 2, 1),)

    def search(self, search):
        for stop in self.routes[search.rng.integers(len(self.routes))]:
            if stop < 0:
                raise ValueError("a negative stop ends the run")
            yield ro.Batch([search.start])
            search.recommend(np.full(len(search.start), float(stop)), stop=stop)


class Shrink(ro.Solver):
    """Moves towards zero by a random share of the way at each observation."""

    rate: float = 0.5
    floor: float = 0.0

    def search(self, search):
        x = search.start
        while True:
            yield ro.Batch([x])
            x = x * (1 - self.rate * search.rng.random())
            search.recommend(x + self.floor, size=float(x[0]))


def noisy(x, rng):
    return x[0] + rng.normal()


def line(
    offset: float = 0.0, sense: str = "min", exact: bool = True, known: bool = True, start=None
):
    """The objective is offset + x on [0, 20], or its negative to maximise."""
    sign = 1 if sense == "min" else -1
    return ro.Problem(
        lambda x, rng: sign * (offset + noisy(x, rng)),
        ro.Box([0], [20]),
        name="line",
        sense=sense,
        start=start,
        exact=(lambda x: sign * (offset + x[0])) if exact else None,
        optimum=sign * offset if known else None,
    )


def study(problems, solvers, out=None, **keys):
    job = {"name": "test", "budget": 4, "checkpoints": 4, "runs": 6, "post_replications": 4}
    return ro.run(job | {"problems": problems, "solvers": solvers} | keys, out=out, **QUIET)


def shrinking(*labels):
    return [{"use": Shrink(rate=0.9 / (i + 1)), "label": label} for i, label in enumerate(labels)]


class Page:
    def __init__(self, folder):
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.text = " ".join(
            html.unescape(re.sub("(?s)<style>.*</style>|<[^>]*>", " ", self.source)).split()
        )
        self.figures = {
            name: base64.b64decode(data)
            for name, data in re.findall(r'<figure id="(.*?)".*?base64,(.*?)"', self.source, re.S)
        }


def words(results, reference=None):
    """What a study's page says, without the time that drawing its figures takes."""
    from raysopt.kinds.study.page.sections import study_sections as sections

    parts = [part for section in sections(results, reference) for part in section.parts]
    return " ".join(p if isinstance(p, str) else getattr(p, "text", "") for p in parts)


def ending_at(label, *ends, **keys):
    """A solver that goes straight to one of `ends`, or crashes if that is negative."""
    return {"use": Walk(routes=[[end] for end in ends]), "label": label} | keys
