"""Briggs and Ying (2017): bounds at ranks of the binomial distribution."""

from functools import partial

from quantest.core import stopping
from quantest.core.option_values import choice
from quantest.methods.base import Method, Setting
from quantest.methods.composed import Composed, Preset
from quantest.methods.designs.choice import assumed
from quantest.methods.designs.kinds import Independent
from quantest.methods.statistics.registry import STATISTICS

PRESET = Preset(partial(assumed, Independent()))

METHOD = Method(
    name="binomial",
    summary="Order statistics at binomial ranks (Briggs and Ying)",
    assumes="Independent values from one distribution, of any shape. Ties are fine.",
    guarantee="Exact at a fixed n or a rank error. Stopping on a width costs a few points of "
    "coverage, which this method, like the paper, does not correct.",
    memory="A window that grows like √n.",
    choose_when="You know that the values are independent and want the textbook interval.",
    build=partial(Composed, PRESET),
    settings=(
        Setting(
            "ranks",
            "equal",
            partial(choice, choices=("equal", "shortest")),
            "equal: equal tails; shortest: the fewest ranks, as in the paper",
        ),
    ),
    width_share=stopping.UNCORRECTED,
    takes_counts=True,
    means=STATISTICS,
)
