"""Importance sampling: the core on rows that come with likelihood ratios."""

from dataclasses import replace
from functools import partial
from importlib import import_module

from quantest.methods import auto, binomial
from quantest.methods.base import Estimator, EstimatorConfig, Method
from quantest.methods.composed import Weighted
from quantest.methods.designs.waiting import PATIENCE
from quantest.methods.shared.sectioned import MAX_VALUES
from quantest.methods.statistics.registry import STATISTICS

METHOD = Method(
    name="weighted",
    summary="Importance sampling: each value comes with its likelihood ratio (Glynn)",
    assumes="Draws from a distribution that covers the quantile's tail, and weights that are the "
    "true density over the sampled one, not normalised. It tests the draws as auto does.",
    guarantee="Approximate. It will not stop while a few weights dominate the tail.",
    memory="Every value and its weight, up to max_values.",
    choose_when="The quantile is too far out for plain draws, and you can tilt the sampler.",
    build=partial(Weighted, auto.PRESET),
    settings=(MAX_VALUES, PATIENCE),
    assumes_independence=False,
    allows_drift=True,
    tilted_draws=True,
    uses_replications=True,
    means=STATISTICS,
)


def under(design: str) -> Method:
    """Return the method for weighted rows under the design of the method with this name."""
    module = import_module(f"{__package__}.{design}")
    return replace(
        METHOD,
        build=partial(Weighted, module.PRESET),
        assumes_independence=module.METHOD.assumes_independence,
        allows_drift=module.METHOD.allows_drift,
        uses_replications=module.METHOD.uses_replications,
        needs_replications=module.METHOD.needs_replications,
    )


def independent_rows(config: EstimatorConfig) -> Estimator:
    """Make an estimator for rows known to be independent, and to have true likelihood ratios."""
    settings = {MAX_VALUES.name: MAX_VALUES.default, **config.settings}
    return Weighted(binomial.PRESET, replace(config, settings=settings), checked=False)
