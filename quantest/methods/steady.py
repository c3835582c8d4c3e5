"""One long run of a dependent, stationary process.

The count of values beyond the estimate varies τ times as much as a binomial count. τ is measured
from the stream's segments, and the bounds are the binomial ones for n/τ values. No density is
needed, so ties and atoms do no harm.
"""

from functools import partial

from quantest.core import stopping
from quantest.methods.base import Method
from quantest.methods.composed import Composed, Preset
from quantest.methods.designs.choice import serial
from quantest.methods.designs.waiting import SETTINGS
from quantest.methods.statistics.registry import STATISTICS

PRESET = Preset(serial, tests_order=True)

METHOD = Method(
    name="steady",
    summary="One long run of correlated output, with its variance measured",
    assumes="A stationary process, after any warm-up, whose memory is short beside the run.",
    guarantee="Approximate, and checked by simulation. It will not stop on too little data, "
    "and gives no bounds for a process that drifts.",
    memory="A window that grows like √n.",
    choose_when="The values are consecutive outputs of one simulation or one Markov chain.",
    build=partial(Composed, PRESET),
    settings=SETTINGS,
    assumes_independence=False,
    finds_warm_up=True,
    allows_drift=True,
    width_share=stopping.UNCORRECTED,
    means=STATISTICS,
)
