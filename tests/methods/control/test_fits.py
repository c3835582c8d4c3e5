import numpy as np
import pytest
from scipy import stats

from quantest.methods.control.fits import ON_SECTIONS, Form, bias_from_bend

KNOWN = np.array([3.0])


@pytest.fixture
def sections():
    rng = np.random.default_rng(0)
    controls = rng.normal(3, 0.3, (20, 1))
    return 2 * controls[:, 0] + rng.normal(0, 0.1, 20), controls


def fitted(name, outputs, controls, known=KNOWN, power=False):
    return ON_SECTIONS[name](Form.for_controls(controls, known, power=power), outputs, controls)


def test_the_linear_form_is_the_intercept_of_a_regression(sections):
    outputs, controls = sections
    line = stats.linregress(controls[:, 0] - 3, outputs)
    found = fitted("sections", outputs, controls)
    assert (found.estimate, found.error) == pytest.approx((line.intercept, line.intercept_stderr))
    assert found.freedom == 18


def test_the_jackknife_and_the_split_leave_each_section_out(sections):
    outputs, controls = sections
    offsets = controls[:, 0] - 3
    lines = [stats.linregress(np.delete(offsets, i), np.delete(outputs, i)) for i in range(20)]
    whole = stats.linregress(offsets, outputs).intercept
    expected = {
        "jackknife": [20 * whole - 19 * line.intercept for line in lines],
        "split": outputs - offsets * [line.slope for line in lines],
    }
    for name, parts in expected.items():
        found = fitted(name, outputs, controls)
        assert (found.estimate, found.error) == pytest.approx((np.mean(parts), stats.sem(parts)))


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_powers_of_two_controls_are_found_exactly(unit):
    controls = np.random.default_rng(1).normal([3, -2], 0.2, (20, 2))
    outputs = unit * (controls[:, 0] ** 3 + 10 / controls[:, 1])
    found = fitted("sections", outputs, controls, np.array([3.0, -2.0]), power=True)
    assert found.estimate / unit == pytest.approx(22, abs=1e-5)
    assert found.freedom == 15


def test_a_control_that_changes_sign_stays_linear(sections):
    outputs, controls = sections
    shifted = outputs, controls - 2.9, np.array([0.1])
    assert fitted("sections", *shifted, power=True) == fitted("sections", *shifted)


def test_a_bend_is_measured_and_a_line_has_none(sections):
    outputs, controls = sections
    form = Form.for_controls(controls, KNOWN, power=False)
    assert bias_from_bend(form, outputs, controls) == 0
    squares = controls[:, 0] ** 2
    bias = fitted("sections", squares, controls).estimate - 9
    assert bias_from_bend(form, squares, controls) == pytest.approx(bias)
