"""Lewis and Ressler's (1989) control functions, fitted by least squares to section quantiles.

``outputs`` holds a quantile of the output for each section, and ``controls`` those of the controls
by [section, control]. A monotone function of a control's quantile is the quantile of that
function, so each control function is 0 at the ``known`` quantiles.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, fdtrc

from quantest.core.arrays import Bools, Floats
from quantest.stats.sections import Scatter

_STEEPEST = 8.0  # Of a power: (1e30)⁸ is still a float.
_POWER_SPREAD = 1.2  # How far from 1 a power is expected to lie, before the sections are seen.
_NUDGE = 1e-4  # The step of a finite difference in a power
_BEND_EVIDENCE = 0.01  # The chance that a straight line is taken for a curve


@dataclass(frozen=True)
class Controlled:
    """An estimate, its standard error, and the degrees of freedom left for that."""

    estimate: float
    error: float
    freedom: int

    @classmethod
    def mean_of(cls, estimates: Floats) -> Controlled:
        spread = Scatter.of(estimates)
        return cls(spread.mean, spread.error, spread.count - 1)


@dataclass(frozen=True)
class _Regression:
    """A least-squares fit, with the standard error of its intercept."""

    intercept: Controlled
    slopes: Floats
    residuals: Floats  # In units, so that their squares cannot overflow.
    unit: float

    @classmethod
    def of(cls, outputs: Floats, terms: Floats) -> _Regression:
        """Fit the outputs to the ``terms`` by least squares. The intercept is the estimate."""
        unit = float(np.ptp(outputs)) or 1.0
        scaled = (outputs - outputs[0]) / unit
        design = np.column_stack([np.ones(outputs.size), terms])
        solver = _solver(design)
        fitted = solver @ scaled
        residuals = scaled - design @ fitted
        freedom = outputs.size - design.shape[1]
        error = unit * math.sqrt(residuals @ residuals / freedom * (solver[0] @ solver[0]))
        intercept = Controlled(float(outputs[0] + unit * fitted[0]), error, freedom)
        return cls(intercept, unit * fitted[1:], residuals, unit)


def _solver(design: Floats) -> Floats:
    """Return the pseudo-inverse, whatever the columns' units, and even if two are the same."""
    sizes = np.abs(design).max(axis=0).clip(1e-300)
    return np.asarray(np.linalg.pinv(design / sizes, rtol=1e-10) / sizes[:, None])


@dataclass(frozen=True)
class Form:
    """Controls that are ``bent`` get the scaled power (uᵏ − 1)/k of u = control / known."""

    known: Floats
    bent: Bools

    @classmethod
    def for_controls(cls, controls: Floats, known: Floats, *, power: bool) -> Form:
        same_sign = (np.sign(controls) * np.sign(known) > 0).all(axis=0)
        return cls(known, np.asarray(same_sign & power))

    def terms(self, controls: Floats, powers: Floats) -> Floats:
        """Return each control's function at these powers, by [section, control]."""
        terms = controls - self.known
        ratios = (controls[:, self.bent] / self.known[self.bent]).clip(1e-30, 1e30)
        terms[:, self.bent] = boxcox(ratios, powers)
        return terms

    def fit(self, outputs: Floats, controls: Floats) -> Fitted:
        """Fit the powers and slopes, and charge a degree of freedom for each."""
        powers = self._powers(outputs, controls) if self.bent.any() else np.empty(0)
        terms = self.terms(controls, powers)
        line = _Regression.of(outputs, terms)
        freedom = line.intercept.freedom - powers.size
        scatter = line.unit * math.sqrt(line.residuals @ line.residuals / freedom)
        error = line.intercept.error
        if powers.size:
            # To first order a power is one more slope, on the fit's change with it.
            changes = ((self.terms(controls, powers + _NUDGE) - terms) * line.slopes)[:, self.bent]
            pulls = np.eye(powers.size) * scatter / _POWER_SPREAD
            design = np.block(
                [
                    [np.ones((outputs.size, 1)), terms * line.slopes, changes / _NUDGE],
                    [np.zeros((powers.size, 1 + terms.shape[1])), pulls],
                ]
            )
            error = scatter * float(np.linalg.norm(_solver(design)[0]))
        mean = Controlled(line.intercept.estimate, error, freedom)
        return Fitted(self, powers, line.slopes, mean)

    def _powers(self, outputs: Floats, controls: Floats) -> Floats:
        """Fit the powers by least squares, with a pull towards 1 that gives way to a plain curve.

        Left free, a power that they cannot show would add half again to the estimate's variance.
        """
        from scipy.optimize import least_squares

        def residuals(powers: Floats) -> Floats:
            pull = float(((powers - 1) ** 2).sum()) / _POWER_SPREAD**2
            line = _Regression.of(outputs, self.terms(controls, powers))
            return line.residuals * math.exp(pull / (2 * line.intercept.freedom))

        start = np.ones(np.count_nonzero(self.bent))
        return least_squares(residuals, start, bounds=(-_STEEPEST, _STEEPEST), max_nfev=30).x


@dataclass(frozen=True)
class Fitted:
    """``mean`` is that of the controlled section quantiles: the paper's first method."""

    form: Form
    powers: Floats
    slopes: Floats
    mean: Controlled

    def control(self, output: float, controls: Floats) -> float:
        return output - float(self.form.terms(controls[None], self.powers)[0] @ self.slopes)


def _fits_without_each(form: Form, outputs: Floats, controls: Floats) -> list[Fitted]:
    return [
        form.fit(np.delete(outputs, i), np.delete(controls, i, axis=0)) for i in range(outputs.size)
    ]


def by_sections(form: Form, outputs: Floats, controls: Floats) -> Controlled:
    return form.fit(outputs, controls).mean


def by_jackknife(form: Form, outputs: Floats, controls: Floats) -> Controlled:
    """Return the mean of the pseudovalues from leaving out each section."""
    whole = by_sections(form, outputs, controls)
    without = np.array([fit.mean.estimate for fit in _fits_without_each(form, outputs, controls)])
    mean = Controlled.mean_of(whole.estimate + (outputs.size - 1) * (whole.estimate - without))
    return Controlled(mean.estimate, mean.error, whole.freedom)


def by_splitting(form: Form, outputs: Floats, controls: Floats) -> Controlled:
    """Return the mean of the sections, each controlled by a function fitted to the others."""
    fits = _fits_without_each(form, outputs, controls)
    mean = Controlled.mean_of(
        np.array(list(map(Fitted.control, fits, outputs, controls, strict=True)))
    )
    return Controlled(mean.estimate, mean.error, fits[0].mean.freedom + 1)


ON_SECTIONS: dict[str, Callable[[Form, Floats, Floats], Controlled]] = {
    "sections": by_sections,
    "jackknife": by_jackknife,
    "split": by_splitting,
}


def bias_from_bend(form: Form, outputs: Floats, controls: Floats) -> float:
    """Return how far a parabola moves the estimate, or 0 if a line fits well enough."""
    offsets = controls - form.known
    offsets /= np.abs(offsets).max(axis=0).clip(1e-300)
    squares = offsets[:, ~form.bent] ** 2
    if not squares.size or outputs.size < 2 * controls.shape[1] + 3:
        return 0.0
    terms = form.terms(controls, form.fit(outputs, controls).powers)
    line = _Regression.of(outputs, terms)
    curve = _Regression.of(outputs, np.column_stack([terms, squares]))
    straight, left = (float(fit.residuals @ fit.residuals) for fit in (line, curve))
    added, freedom = squares.shape[1], curve.intercept.freedom
    ratio = max(0.0, straight - left) / added / max(left / freedom, 1e-20)
    bends = fdtrc(added, freedom, ratio) < _BEND_EVIDENCE
    return abs(curve.intercept.estimate - line.intercept.estimate) if bends else 0.0
