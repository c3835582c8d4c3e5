import math
from dataclasses import replace

import numpy as np
import pytest

import quantest
from quantest.result import Range

VALUES = np.random.default_rng(1).lognormal(size=400)


@pytest.mark.parametrize(
    ("ratio", "sentence"),
    [
        ((1.14, 1.131, 1.149), "B is 14.0% slower (13.1% to 14.9%)."),
        ((0.8, 0.771, 0.83), "B is 20.0% faster (17.0% to 22.9%)."),
        ((1.01, 0.988, 1.031), "B shows no clear change: from 1.2% faster to 3.1% slower."),
        ((1.2, 0.9, math.inf), "B seems 20% slower, but that is not bounded."),
        ((4.8, 4.08, math.inf), "B is at least 4.08× as slow."),
        ((1, 1, 1), "B is the same as A."),
    ],
)
def test_a_timing_leads_with_its_pairs(ratio, sentence):
    result = quantest.compare(VALUES, VALUES, paired=True, p=0.5)
    row = replace(result.differences[0], pair_ratio=Range(*ratio))
    row = replace(row, pair_diff=Range(*(end - 1 for end in ratio)))
    columns = tuple(replace(column, unit="s") for column in result.columns)
    timed = replace(result, measure="time", differences=(row,), columns=columns)
    assert str(timed).splitlines()[0] == sentence
    assert timed.to_markdown().splitlines()[0] == f"### {sentence}"


def test_other_values_speak_of_what_is_asserted():
    result = quantest.compare(VALUES, VALUES + 2, paired=True, assertions="pair_diff(p90) < 3")
    assert str(result).splitlines()[1] == "At p90 of the pairs, B is 2 higher."


def test_negative_values_get_no_percentage():
    lead = str(quantest.compare(-VALUES, -3 * VALUES)).splitlines()[0]
    assert "lower (" in lead
    assert "%" not in lead


def test_a_groups_name_stays_text():
    table = {"g": np.repeat(["old", "@all\x1b"], 200), "t": VALUES}
    lead = quantest.compare(table, by="g").to_markdown().splitlines()[0]
    assert "B `(@all\\x1b)`" in lead


@pytest.mark.parametrize(
    ("before", "after", "sentence"),
    [(0, 0, "B is 0, against 0 for A."), (2, float("inf"), "B is inf, against 2 for A.")],
    ids=["zeros", "infinite"],
)
def test_a_ratio_that_is_no_number_gives_both_estimates(before, after, sentence):
    result = quantest.compare([before] * 50, [after] * 50, assertions="ratio(p50) < 1.05")
    assert sentence in str(result) and "×" not in str(result)
