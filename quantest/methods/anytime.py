"""Howard and Ramdas (2022): an interval that holds at every n at once."""

from functools import partial

from quantest.core import stopping
from quantest.core.option_values import whole_number
from quantest.core.statistic import PROBABILITIES
from quantest.methods.base import Method, Setting
from quantest.methods.composed import Composed, Preset
from quantest.methods.designs.choice import assumed
from quantest.methods.designs.kinds import Independent

PRESET = Preset(partial(assumed, Independent("always")))

METHOD = Method(
    name="anytime",
    summary="A confidence sequence, safe under any stopping (Howard and Ramdas)",
    assumes="Independent values from one distribution, of any shape. Ties are fine.",
    guarantee="The intervals hold at every n at once, so any way of stopping is safe.",
    memory="A window that grows like √n.",
    choose_when="You stop by hand or by a rule of your own, and can pay 2.4 times the values.",
    build=partial(Composed, PRESET),
    settings=(
        Setting("tuned_for", None, whole_number, "the n to be tightest at; else from the target"),
    ),
    width_share=stopping.UNCORRECTED,
    takes_counts=True,
    means=PROBABILITIES,
)
