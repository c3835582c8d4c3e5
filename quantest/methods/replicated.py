"""Independent replications, whose own values may be alike.

With R of them, n_r values in each and c_r of those at or below the pooled estimate, let F = Σc/Σn.
The count's variance is R/(R − 1) · Σ(c_r − F·n_r)², on R − 1 degrees of freedom.
"""

from functools import partial

from quantest.core import stopping
from quantest.methods.base import Method
from quantest.methods.composed import Composed, Preset
from quantest.methods.designs.choice import replicated
from quantest.methods.designs.waiting import SETTINGS
from quantest.methods.statistics.registry import STATISTICS

PRESET = Preset(replicated, tests_order=True, waits_for_replications=True)

METHOD = Method(
    name="replicated",
    summary="Independent replications or chains, with the variance between them measured",
    assumes="Independent sets of values from one model. Within a set they may be alike.",
    guarantee="Approximate, and checked by simulation. It will not stop on too few replications.",
    memory="Two windows that grow like √n, however many replications there are.",
    choose_when="Each call, start, file or chain gives many values.",
    build=partial(Composed, PRESET),
    settings=SETTINGS,
    assumes_independence=False,
    finds_warm_up=True,
    allows_drift=True,
    width_share=stopping.ORDER_STATISTICS,
    uses_replications=True,
    needs_replications=True,
    takes_counts=True,
    means=STATISTICS,
)
