"""Each test changes what one rule looks at, and nothing else, in a history that ends the phase."""

import math
from dataclasses import replace

import pytest

from quantest.methods.zoom.rules import Iteration, Rules

RULES = Rules(rank_error=0.01, sign_changes=4, monotone=4, streak=3, tolerance=math.inf)
ZIGZAG = [0, 1, 0, 1, 0, 1, 0, 1]


def history(steps=ZIGZAG, unit=1.0):
    return [
        Iteration(1000 * i, unit * (10 + step / 100), 0.02, False, 0.0, 0.0)
        for i, step in enumerate(steps, 1)
    ]


def changed(place, **changes):
    iterations = history()
    iterations[place] = replace(iterations[place], **changes)
    return iterations


def test_rules_one_to_five_together_end_the_phase():
    assert RULES.met(history()) == "rules 1-5"


def test_rule_1_needs_four_changes_of_sign():
    assert RULES.met(history([0, 1, 2, 3, 2, 3, 2])) is None
    assert RULES.met(history([0, 1, 2, 3, 2, 3, 2, 3])) == "rules 1-5"


@pytest.mark.parametrize("sign", [1, -1])
def test_rule_1_refuses_four_estimates_in_order(sign):
    steps = [sign * step for step in [0, 1, 0, 1, 0, 1, 2, 3]]
    assert RULES.met(history(steps[:-1])) == "rules 1-5"
    assert RULES.met(history(steps)) is None


def test_rule_2_refuses_a_new_extreme():
    assert RULES.met(changed(-1, new_extreme=True)) is None


def test_rule_3_watches_the_share_between_the_bounds():
    assert RULES.met(changed(-1, below_shift=0.006, above_shift=0.006)) is None
    assert RULES.met(changed(-1, below_shift=0.006, above_shift=-0.006)) == "rules 1-5"


@pytest.mark.parametrize("shifts", [(0.012, -0.008), (0.008, -0.012)])
def test_rule_4_watches_the_share_beyond_each_bound(shifts):
    assert RULES.met(changed(-1, below_shift=shifts[0], above_shift=shifts[1])) is None


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_rule_5_watches_the_step_in_any_unit(unit):
    assert RULES.met(history([*ZIGZAG[:-1], 9], unit)) == "rules 1-5"
    assert RULES.met(history([*ZIGZAG[:-1], 11], unit)) is None


def test_rule_5_has_an_absolute_half_on_request():
    assert replace(RULES, tolerance=0.02).met(history()) == "rules 1-5"
    assert replace(RULES, tolerance=0.005).met(history()) is None


def test_rule_6_ends_the_phase_alone():
    wild = Iteration(10, 1.0, 0.0051, True, 0.5, 0.5)
    assert RULES.met([wild]) is None
    assert replace(RULES, shortest_run=10**9).met([replace(wild, delta=0.0049)]) == "rule 6"


def test_rules_two_to_five_must_hold_three_times_running():
    assert RULES.met(changed(-3, new_extreme=True)) is None
    assert RULES.met(changed(-4, new_extreme=True)) == "rules 1-5"


def test_the_runs_up_bound_holds_the_first_five_back():
    assert replace(RULES, shortest_run=8001).met(history()) is None
    assert replace(RULES, shortest_run=8000).met(history()) == "rules 1-5"
