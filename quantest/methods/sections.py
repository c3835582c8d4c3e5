"""Sectioning: a t interval from the sample quantiles of m consecutive sections.

Their mean has m times the bias of the whole sample's quantile, so by default the interval is
centred on that instead.
"""

from functools import partial

from quantest.core.option_values import choice
from quantest.methods.base import EstimatorConfig, Method, Setting
from quantest.methods.shared.sectioned import MAX_VALUES, SectionEstimator, sections_setting
from quantest.stats.sections import section_quantiles

# For each section. A mean's bias grows with m, so it needs m times this again.
_RANK_VARIANCE = 4
_FEWEST_COUNTED = 10  # Fewer sections leave the whole sample as far from normal.


def _build(config: EstimatorConfig) -> SectionEstimator:
    sections, on_mean = config.settings["sections"], config.settings["centre"] == "mean"
    needed = _RANK_VARIANCE * max(_FEWEST_COUNTED, sections) * (sections if on_mean else 1)
    return SectionEstimator(config, "sections", section_quantiles, needed, centred_on_mean=on_mean)


METHOD = Method(
    name="sections",
    summary="A t interval from the quantiles of consecutive sections",
    assumes="Independent values, and sections long enough that their quantiles are near normal.",
    guarantee="Approximate. With short sections, ties, a gap or skewed section estimates, it is "
    "widened to take in the binomial interval, with a warning.",
    memory="Every value, up to max_values.",
    choose_when="You want a standard error with no density estimate, and a check of normality.",
    build=_build,
    settings=(
        sections_setting(20),
        Setting(
            "centre",
            "overall",
            partial(choice, choices=("overall", "mean")),
            "overall: the quantile of all values; mean: the mean of the sections' quantiles",
        ),
        MAX_VALUES,
    ),
)
