"""Randomised quasi-Monte Carlo (Owen): independent scrambles of one Sobol sequence, pooled.

The count below the estimate varies τ times as much as a binomial count, and here τ is below 1.
"""

from functools import partial

from quantest.core import stopping
from quantest.methods.base import Method
from quantest.methods.composed import Composed, Preset
from quantest.methods.designs.choice import assumed
from quantest.methods.designs.kinds import Scrambled
from quantest.methods.statistics.registry import STATISTICS

PRESET = Preset(partial(assumed, Scrambled()), scrambled=True)

METHOD = Method(
    name="sobol",
    summary="Scrambled Sobol points in place of a sampler's random inputs",
    assumes="A Python sampler that draws only from its rng, and gives independent values.",
    guarantee="Approximate, from the variance between 16 scrambles, and checked by simulation.",
    memory="Two windows that grow like √n.",
    choose_when="The model is costly and has few inputs, and the levels are not extreme.",
    build=partial(Composed, PRESET),
    assumes_independence=False,
    width_share=stopping.ESTIMATED_SPREAD,
    means=STATISTICS,
    steers=True,
)
