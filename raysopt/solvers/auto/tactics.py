"""The numbers by which the method differs between problems with and without limits on outputs."""

from typing import NamedTuple


class Tactics(NamedTuple):
    #: The fewest observations of a cycle.
    least: int
    #: Shares of a cycle's budget: for all descents, and for the first while noise hides little.
    descents: float
    if_clear: float
    #: Whether the user's start and history race against the ends of the descents.
    rivals_given: bool
    #: A race divides its field by `cut` in each round, until at most `finalists` are left.
    cut: int
    finalists: int
    #: In refinement: how many points share a stream, and the share of a round that observes the
    #: centre, each time on a stream of its own.
    group: int
    at_centre: float


FREE = Tactics(
    least=80,
    descents=0.33,
    if_clear=0.9,
    rivals_given=True,
    cut=3,
    finalists=3,
    group=6,
    at_centre=0,
)
#: A limit is about a level, and not only about differences. That takes many streams, and the
#: budget does more good in finding the limit exactly than in descending again.
LIMITED = Tactics(
    least=500,
    descents=0,
    if_clear=0.5,
    rivals_given=False,
    cut=2,
    finalists=4,
    group=4,
    at_centre=0.3,
)
