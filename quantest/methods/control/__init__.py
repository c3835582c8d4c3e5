"""Control variates: another output, whose quantile is known, shows how lucky the run was."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from quantest.core import stopping
from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.option_values import choice, whole_number
from quantest.errors import UsageError
from quantest.methods import auto
from quantest.methods.base import EstimatorConfig, Method, Setting
from quantest.methods.control.indicator import ControlledCounts
from quantest.methods.control.screen import AcceptedControl, Screen
from quantest.methods.control.sections import SectionControl
from quantest.methods.control.spec import parse_spec
from quantest.methods.shared.fallback import snapshot_of
from quantest.methods.shared.order import binomial_ranks, read_intervals
from quantest.methods.shared.sectioned import MAX_VALUES, KeptValues, sections_setting
from quantest.result import Notice
from quantest.warning_codes import WarningCode
from quantest.window.snapshot import Snapshot

_ESTIMATORS = ("sections", "replications", "jackknife", "split")
# Values in the tail before a run may stop. With fewer, a wrong control could hardly show itself.
_FEWEST_TO_STOP = 30
_GROWTH_TO_FIT = 2.0  # The form asked for will fit once there are more values.
_REPLICATIONS_DIFFER = Notice(
    WarningCode.UNUSED_CONTROL,
    "The values of one replication may be alike, and controls need independent rows. So the "
    "interval is the default method's, without them. To use them, give one row a replication.",
)


class Control:
    """Keeps every value with its controls, and corrects each quantile by the sound ones."""

    def __init__(self, config: EstimatorConfig) -> None:
        self._config = config
        settings, levels = config.settings, config.levels
        self._specs = {n: parse_spec(n, spec, levels) for n, spec in config.extras.items()}
        self._values = KeptValues(config, "control")
        self._controls = {name: KeptValues(config, "control") for name in self._specs}
        # The controls' own variance holds only for independent rows, so replications are tested.
        self._replicated = None
        if config.replicated:
            self._replicated = auto.METHOD.build(replace(config, settings={}, extras={}))
        self._on_sections = None
        if settings["form"] != "indicator":
            self._on_sections = SectionControl(settings, len(self._specs))
        elif settings["estimator"] != _ESTIMATORS[0]:
            raise UsageError(
                f"--set estimator={settings['estimator']} fits a function to sections, and the "
                "indicator form has none. Add --set form=linear or --set form=power."
            )

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        self._values.extend(values)
        for name, kept in self._controls.items():
            kept.extend(extras[name])
        if self._replicated is not None:
            self._replicated.feed(values, extras)

    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each quantile with its controls, unless replications show that rows depend."""
        intervals = self._of_independent_rows(request)
        if self._replicated is None:
            return intervals
        return [
            own.trusted_from(tested.trust_factor)
            if tested.effective_n == tested.n and not tested.drifts
            else tested.warned(_REPLICATIONS_DIFFER)
            for own, tested in zip(intervals, self._replicated.intervals(request), strict=True)
        ]

    def _of_independent_rows(self, request: IntervalRequest) -> list[Interval]:
        """Return the controlled intervals, or binomial ones where no control serves."""
        values, levels = self._values.values, self._config.levels
        snapshot = snapshot_of(values)
        ranks = [binomial_ranks(values.size, level, request) for level in levels]
        screens = [Screen(n, spec, self._controls[n].values) for n, spec in self._specs.items()]
        intervals = []
        for level, plain in zip(
            levels, read_intervals(snapshot, levels, ranks, request), strict=True
        ):
            below = values <= plain.estimate
            verdicts = [screen.judge(level, below) for screen in screens]
            accepted = [control for control, _ in verdicts if control]
            interval = replace(plain, method="control", details={"variance_reduction": 1.0})
            if accepted:
                interval = self._controlled(snapshot, level, accepted, interval, request)
            interval = replace(
                interval,
                details={**interval.details, "controls": [control.name for control in accepted]},
                notices=(*interval.notices, *(n for _, notices in verdicts for n in notices)),
            )
            intervals.append(self._values.limited(interval))
        return intervals

    def _controlled(
        self,
        snapshot: Snapshot,
        level: Fraction,
        accepted: Sequence[AcceptedControl],
        plain: Interval,
        request: IntervalRequest,
    ) -> Interval:
        """Correct the ``plain`` interval by the form asked for, or else by indicators."""
        values, n = self._values.values, snapshot.n
        notices: tuple[Notice, ...] = ()
        if self._on_sections:
            outcome = self._on_sections.interval(values, level, accepted, plain, request)
            if isinstance(outcome, Interval):
                return outcome
            notices = (outcome,)
        smallest_tail = min(request.alpha, request.overall_alpha) / 2
        counts = ControlledCounts(values, snapshot, level, accepted, smallest_tail)
        wanted = np.array([counts.centre, *counts.ranks(*request.tails, n)])
        estimate, lower, upper = snapshot.bracket(wanted)[0].tolist()
        trust_factor = _FEWEST_TO_STOP / float(n * min(level, 1 - level))
        if any(notice.code is WarningCode.LOW_EFFECTIVE_SAMPLE for notice in notices):
            trust_factor = max(trust_factor, _GROWTH_TO_FIT)
        return replace(
            plain,
            estimate=estimate,
            lower=lower,
            upper=upper,
            effective_n=n * counts.variance_reduction,
            exact=estimate == plain.estimate,
            rank_error=counts.count_error(request.overall_alpha) / n,
            trust_factor=trust_factor if request.can_wait else 0.0,
            details={
                "form": "indicator",
                "variance_reduction": counts.variance_reduction,
                "slopes": counts.slopes,
            },
            notices=(*plain.notices, *notices),
        )


METHOD = Method(
    name="control",
    summary="Control variates: other outputs whose quantiles are known (Lewis and Ressler)",
    assumes="Independent rows, and controls whose stated quantiles are true. It tests those.",
    guarantee="Approximate. A control that is useless, constant or plainly not as stated is "
    "dropped with a warning; with none left, the interval is the binomial one.",
    memory="Every value and its controls, up to max_values.",
    choose_when="Values are costly, and some input or simpler model moves with the output.",
    build=Control,
    settings=(
        Setting(
            "form",
            "indicator",
            partial(choice, choices=("indicator", "linear", "power")),
            "indicator: reweight each side of the control's quantile; linear, power: the paper's "
            "control functions",
        ),
        Setting(
            "estimator",
            _ESTIMATORS[0],
            partial(choice, choices=_ESTIMATORS),
            f"for linear and power: {', '.join(_ESTIMATORS)}",
        ),
        sections_setting(20),
        Setting(
            "replications",
            10,
            partial(whole_number, least=2, most=1000),
            "for estimator=replications: runs, each with a fit to its own sections",
        ),
        MAX_VALUES,
    ),
    width_share=lambda settings: (
        stopping.CONTROLLED_COUNTS if settings["form"] == "indicator" else stopping.ESTIMATED_SPREAD
    ),
    uses_replications=True,
    dependence_advice="Drop --control: the default allows for this.",
)
