"""The linear and power forms of the control method: Lewis and Ressler's four estimators."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from quantest.core import stopping
from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.levels import label
from quantest.core.wording import counted
from quantest.errors import UsageError
from quantest.methods.control.fits import ON_SECTIONS, Controlled, Form, bias_from_bend
from quantest.methods.control.screen import AcceptedControl
from quantest.result import Notice
from quantest.stats.sections import Scatter, are_tied, section_quantiles, t_bounds
from quantest.warning_codes import WarningCode

# Values beyond the quantile in a section: to fit at all, and for its bias to be harmless.
_FEWEST_TO_FIT, _FEWEST_TO_TRUST = 2, 50
# An exact fit is still only as good as the search for its powers.
_FINEST_ERROR = 1e-6
_SPARE_FREEDOM = 3  # With fewer, t has no finite variance.


class SectionControl:
    """Fits the output's section quantiles to those of the controls."""

    def __init__(self, settings: Mapping[str, Any], controls: int) -> None:
        self._form: str = settings["form"]
        self._estimator: str = settings["estimator"]
        self._sections: int = settings["sections"]
        self._replications: int = settings["replications"]
        fewest = 1 + controls * (2 if self._form == "power" else 1) + _SPARE_FREEDOM
        if self._sections < fewest:
            raise UsageError(
                f"Fitting form={self._form} to {counted(controls, 'control')} takes "
                f"--set sections={fewest} or more, not {self._sections}."
            )

    def interval(
        self,
        values: Floats,
        level: Fraction,
        accepted: Sequence[AcceptedControl],
        plain: Interval,
        request: IntervalRequest,
    ) -> Interval | Notice:
        """Return the controlled interval, or a warning if the values allow no fit."""
        tail = float(min(level, 1 - level))
        replicated = self._estimator == "replications"
        parts = self._replications if replicated else self._sections
        pieces = parts * self._sections if replicated else parts
        if values.size * tail < _FEWEST_TO_FIT * pieces:
            return self._unfit(
                level, WarningCode.LOW_EFFECTIVE_SAMPLE, "has too few values to a section"
            )
        columns = [(values, level), *((each.values, each.known.level) for each in accepted)]
        table = _quantile_table(columns, parts)
        fine = _quantile_table(columns, pieces) if replicated else None
        every = table if fine is None else np.vstack([table, fine])
        if any(map(are_tied, table.T.tolist())) or not np.abs(every).max() < 1e300:
            return self._unfit(
                level, WarningCode.NOT_NORMAL, "has tied or infinite section quantiles"
            )

        known = np.array([each.known.value for each in accepted])
        form = Form.for_controls(every[:, 1:], known, power=self._form == "power")
        outputs, controls = table[:, 0], table[:, 1:]
        if fine is None:
            found = ON_SECTIONS[self._estimator](form, outputs, controls)
        else:
            fits = (form.fit(own[:, 0], own[:, 1:]) for own in np.split(fine, parts))
            rows = zip(fits, outputs, controls, strict=True)
            found = Controlled.mean_of(np.array([fit.control(y, c) for fit, y, c in rows]))
        uncontrolled = Scatter.of(outputs).error
        error = max(found.error, _FINEST_ERROR * uncontrolled, math.ulp(found.estimate))
        bias = bias_from_bend(form, outputs, controls)

        def bounds(tails: tuple[float, float]) -> tuple[float, float]:
            lower, upper = t_bounds(found.estimate, error, found.freedom, tails)
            return lower - bias, upper + bias

        near, far = bounds((stopping.ESTIMATED_SPREAD * request.overall_alpha / 2,) * 2)
        within = int(np.count_nonzero((values >= near) & (values <= far)))
        trust_factor = _FEWEST_TO_TRUST * parts / (values.size * tail)
        notices = [self._bend_notice(level)] if bias > error else []
        if trust_factor > 1:
            notices.append(_short_sections(level, values.size // parts, values.size * trust_factor))
        fitted = form.fit(outputs, controls)
        powers = np.ones(known.size)
        powers[form.bent] = fitted.powers
        reduction = (uncontrolled / error) ** 2
        lower, upper = bounds(request.tails)
        return replace(
            plain,
            estimate=found.estimate,
            lower=lower,
            upper=upper,
            effective_n=values.size * reduction,
            exact=False,
            rank_error=(within / 2 + 1) / values.size,
            trust_factor=trust_factor,
            needed=None,
            details={
                "form": self._form,
                "estimator": self._estimator,
                "variance_reduction": reduction,
                "standard_error": error,
                "degrees_of_freedom": found.freedom,
                "slopes": fitted.slopes.tolist(),
                "powers": powers.tolist(),
            },
            notices=tuple(notices),
        )

    def _unfit(self, level: Fraction, code: WarningCode, why: str) -> Notice:
        return Notice(
            code, f"{label(level)} {why} for form={self._form}, so the indicator form was used."
        )

    def _bend_notice(self, level: Fraction) -> Notice:
        """Word the warning that a quantile does not follow its control in a straight line."""
        # A power cannot be fitted to a control whose quantiles change sign.
        other = "power" if self._form == "linear" else "indicator"
        return Notice(
            WarningCode.CURVED_CONTROL,
            f"{label(level)} follows its control along a curve, which biases a straight line, so "
            f"its interval is widened. Try --set form={other}.",
        )


def _quantile_table(columns: Sequence[tuple[Floats, Fraction]], sections: int) -> Floats:
    """Return quantiles by [section, column], each column at its own level."""
    return np.hstack([section_quantiles(values, [level], sections) for values, level in columns])


def _short_sections(level: Fraction, length: int, needed: float) -> Notice:
    return Notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        f"Sections of {length:,} values bias {label(level)}, so its interval may miss. "
        f"It takes {round(needed):,} in all, or --set form=indicator, which has no such bias.",
    )
