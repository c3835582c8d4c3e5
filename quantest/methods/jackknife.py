"""The delete-a-section jackknife: a t interval from the pseudovalues m·Q − (m − 1)·Qᵢ.

Their mean is free of the 1/n term of the bias. With two sections it is 2Q − (Q₁ + Q₂)/2, formula
(3.8) of Goodman, Lewis and Robbins (1971).
"""

from quantest.methods.base import EstimatorConfig, Method
from quantest.methods.shared.sectioned import MAX_VALUES, SectionEstimator, sections_setting
from quantest.stats.sections import pseudovalues

# Pseudovalues magnify the noise in the gaps between neighbouring values. That adds about
# 0.35·√(m³ / rank variance) to their mean's variance, and their spread does not show it.
_RANK_VARIANCE = 2.5
_FEWEST_COUNTED = 3  # Two sections would ask for too few values to be near normal.


def _build(config: EstimatorConfig) -> SectionEstimator:
    needed = _RANK_VARIANCE * max(_FEWEST_COUNTED, config.settings["sections"]) ** 3
    return SectionEstimator(config, "jackknife", pseudovalues, needed, centred_on_mean=True)


METHOD = Method(
    name="jackknife",
    summary="Delete-a-section pseudovalues, which remove the leading bias",
    assumes="Independent values with a smooth, positive density at the quantile.",
    guarantee="Approximate. With few values in the tail, ties, a gap or skewed pseudovalues, it "
    "is widened to take in the binomial interval, with a warning.",
    memory="Every value, up to max_values.",
    choose_when="Many estimates will be averaged, so that bias matters more than variance.",
    build=_build,
    settings=(sections_setting(10), MAX_VALUES),
)
