"""The default: binomial while the values look independent, and else steady or replicated."""

from functools import partial

from quantest.core import stopping
from quantest.methods.base import Method
from quantest.methods.composed import Composed, Preset
from quantest.methods.designs.choice import automatic
from quantest.methods.designs.waiting import SETTINGS
from quantest.methods.statistics.registry import STATISTICS

PRESET = Preset(automatic, tests_order=True, waits_for_replications=True)

METHOD = Method(
    name="auto",
    summary="The default: binomial for independent values, else steady or replicated",
    assumes="Independent values, a stationary process, or replications. It tests which.",
    guarantee="That of binomial, corrected for stopping on a width; of anytime, when a verdict "
    "may stop the run; or of steady or replicated. Each row names the one used.",
    memory="A window that grows like √n.",
    choose_when="Always, unless you have a reason not to.",
    build=partial(Composed, PRESET),
    settings=SETTINGS,
    assumes_independence=False,
    finds_warm_up=True,
    allows_drift=True,
    uses_replications=True,
    width_share=stopping.ORDER_STATISTICS,
    takes_counts=True,
    means=STATISTICS,
)
