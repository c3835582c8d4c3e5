"""Far tails of a steered sampler. Its pilot has chosen a scheme, and each has its estimator."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from quantest.core import stopping
from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.option_values import choice
from quantest.core.pilot import Pilot, Scheme
from quantest.core.statistic import PROBABILITIES, Statistic
from quantest.core.wording import row_notice
from quantest.methods.base import Estimator, EstimatorConfig, Method, Setting
from quantest.methods.rare import hidden
from quantest.methods.rare.importance import ImportanceSampled
from quantest.methods.rare.splitting import SplittingRuns
from quantest.methods.shared.sectioned import MAX_VALUES
from quantest.result import Notice
from quantest.warning_codes import WarningCode

_NEARLY_SURE = 0.99  # Of a probability that is above this, the rare part is its complement.


class Rare:
    """Hands the draws to the estimator of their scheme, and adds the checks common to both."""

    def __init__(self, config: EstimatorConfig) -> None:
        self._pilot = config.pilot or Pilot(Scheme.PLAIN, calls=0)  # None only to check the config
        self._statistics = (*map(Statistic, config.levels), *config.means)
        self._is_boolean = True  # So far
        self._inner: Estimator
        if self._pilot.scheme is Scheme.SPLITTING:
            self._inner = SplittingRuns(config)
        else:
            self._inner = ImportanceSampled(config, self._pilot)

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        self._is_boolean &= bool(np.all((values == 0) | (values == 1)))
        self._inner.feed(values, extras)

    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Take the intervals of the scheme in use, and open a bound that a hidden tail refutes."""
        intervals, pushes, scheme = [], self._pilot.pushes, self._pilot.scheme.value
        for statistic, found in zip(self._statistics, self._inner.intervals(request), strict=True):
            details = {**found.details, "scheme": scheme, "pilot_calls": self._pilot.calls}
            if pushes is not None:
                found = hidden.checked(found, statistic, pushes)
                details["pushes"] = pushes.values.size
            notices = (*found.notices, *self._advice(statistic, found))
            intervals.append(replace(found, details=details, notices=notices))
        return intervals

    def _advice(self, statistic: Statistic, found: Interval) -> Iterator[Notice]:
        """Yield what would make steering pay, where it does not."""
        calls = found.n + self._pilot.calls
        if statistic.is_probability and found.lower > _NEARLY_SURE:
            yield _wrong_way(statistic)
        elif self._is_boolean and self._pilot.scheme is not Scheme.PLAIN:
            yield _BOOLEAN
        elif found.effective_n < calls and not found.notices:
            yield _no_gain(statistic, calls, found.effective_n)


_BOOLEAN = Notice(
    WarningCode.LOW_EFFECTIVE_SAMPLE,
    "Every value is 0 or 1, which does not tell how near a failure was, so there is little to "
    "steer by. Return a margin, such as strength minus load, and ask for --below 0.",
)


def _wrong_way(statistic: Statistic) -> Notice:
    other = "below" if statistic.sign > 0 else "above"
    return Notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        f"{statistic.name} is nearly 1, and the draws are not steered to the rare values that it "
        f"leaves out. For those, ask for {other}({statistic.threshold:g}).",
    )


def _no_gain(statistic: Statistic, calls: int, effective_n: float) -> Notice:
    return row_notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        "Steering gains nothing for {row} here: {calls:call} are worth {worth:plain draw}. "
        "Use --method auto for it.",
        statistic.name,
        calls=calls,
        worth=round(effective_n),
    )


METHOD = Method(
    name="rare",
    summary="Far tails of an unchanged sampler, by importance sampling or splitting",
    assumes="A Python sampler that draws only from its rng, and gives independent values. Every "
    "way into its tail shows at milder levels, or hangs on one input.",
    guarantee="Approximate, and checked by simulation. If there is another way, only the bound "
    "nearer the median holds.",
    memory="Every value and its weight, up to max_values; in splitting, up to a million.",
    choose_when="The tail is beyond about 1 in 1,000, and the model is costly.",
    build=Rare,
    settings=(
        Setting(
            "scheme",
            Scheme.AUTO.value,
            partial(choice, choices=(Scheme.AUTO, Scheme.IMPORTANCE, Scheme.SPLITTING)),
            "importance, splitting, or auto, which splits only where importance sampling fails",
        ),
        MAX_VALUES,
    ),
    assumes_independence=False,
    width_share=stopping.UNCORRECTED,
    uses_replications=True,
    means=(*PROBABILITIES, "es"),
    steers=True,
    tilted_draws=True,
    note="The outer bound assumes that every way into the tail shows at milder levels, or hangs "
    "on one input.",
)
