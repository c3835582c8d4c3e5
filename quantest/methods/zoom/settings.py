"""The constants of the zoom method, each a ``--set`` key."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from quantest.core.option_values import choice, number, positive, share, whole_number
from quantest.errors import UsageError
from quantest.methods.base import Setting
from quantest.methods.zoom.search import Tuning

_fraction = partial(share, below=1)
_count = partial(whole_number, least=0)

SETTINGS = (
    Setting("buffer", 10_000, partial(whole_number, least=100), "values the buffer holds at first"),
    Setting("max_buffer", 1_000_000, whole_number, "the most values it may hold"),
    Setting("growth", 1000, whole_number, "slots added when too few are free"),
    Setting("free", 0.1, _fraction, "the share of the buffer that must be free"),
    Setting("delta", 0.05, partial(share, below=0.5), "the first bounds lie at p ± delta"),
    Setting("shrink", 0.9, _fraction, "the factor on delta at each iteration"),
    Setting("lower", -math.inf, number, "a value known to lie below the quantile"),
    Setting("upper", math.inf, number, "a value known to lie above the quantile"),
    Setting("restarts", 6, _count, "fresh starts allowed when the quantile leaves the buffer"),
    Setting("significance", 0.001, _fraction, "of the runs-up test"),
    Setting("sign_changes", 4, _count, "rule 1: turns that the estimates must have made"),
    Setting(
        "monotone",
        4,
        partial(whole_number, least=3),
        "rule 1: this many last estimates must not all rise or all fall",
    ),
    Setting("streak", 3, whole_number, "iterations running for which rules 2 to 5 must hold"),
    Setting("tolerance", math.inf, positive, "rule 5: the largest step, in the values' own unit"),
    Setting("replications", 9, partial(whole_number, least=2), "runs that follow the first"),
    Setting("more_replications", 3, whole_number, "runs added while the target is not met"),
    Setting(
        "outliers",
        "extrapolate",
        partial(choice, choices=("extrapolate", "clamp")),
        "a replication's quantile beyond the bounds is extrapolated, or clamped as in the paper",
    ),
)


def tuning_from(settings: Mapping[str, Any]) -> Tuning:
    """Gather the settings, and refuse those that contradict each other."""
    tuning = Tuning(**settings)
    if tuning.lower > tuning.upper:
        raise UsageError(f"--set lower={tuning.lower} lies above --set upper={tuning.upper}.")
    if tuning.buffer > tuning.max_buffer:
        raise UsageError(
            f"A buffer of {tuning.buffer:,} values is over its cap of {tuning.max_buffer:,}. "
            "Lower --set buffer, or raise --set max_buffer."
        )
    return tuning
