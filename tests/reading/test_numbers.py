import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantest.reading.numbers import is_rounded, parse_number


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1.0D+5", ".", 1e5),
        ("3.0d0", ".", 3),
        ("2.5-114", ".", 2.5e-114),
        ("0.1+101", ".", 1e100),
        ("1.5Q2", ".", 150),
        ("−1.5e−3", ".", -0.0015),
        ("1,234,567.5", ".", 1234567.5),
        ("12,34,567.5", ".", 1234567.5),
        ("1'234.5", ".", 1234.5),
        ("1_000", ".", 1000),
        ("1.234,5", ",", 1234.5),
        ("1\xa0234,5", ",", 1234.5),
        ("-,5e1", ",", -5),
        ("１２．５", ".", 12.5),
        ("-Infinity", ".", -math.inf),
        ("∞", ".", math.inf),
        ("1.#INF00", ".", math.inf),
    ],
)
def test_spellings(cell, mark, value):
    assert parse_number(cell, mark) == value


@pytest.mark.parametrize(
    "cell", ["", " ", "NA", "n/a", "NaN", "-nan(ind)", "null", "None", "#N/A", "-1.#IND", "?", "-"]
)
def test_missing(cell):
    assert math.isnan(parse_number(cell, "."))


@pytest.mark.parametrize(
    "cell",
    [
        *("12ms", "1.2.3", "1,5", "12,34", "0,123", "1,2345", "1_0", "1 2", "0x10", "5d3", "10²"),
        *("2024-01", "2024-101", "1.5-2", "5-", "(5)", "50%", "1e", "--1", "1,234 567", "*****"),
    ],
)
def test_what_is_no_number_is_never_given_a_value(cell):
    assert parse_number(cell, ".") is None


@given(st.floats(allow_nan=False))
def test_every_float_comes_back_in_each_spelling(value):
    assert parse_number(repr(value)) == value
    assert parse_number(repr(value).replace(".", ","), ",") == value
    assert parse_number(f"{value:.17E}".replace("E", "D").replace("-", "−"), ".") == value


def test_rounding_is_noticed_only_where_digits_are_lost():
    assert is_rounded("9007199254740993") and is_rounded("-1e999") and is_rounded("9" * 5000)
    assert not any(map(is_rounded, ["9007199254740992", "1e300", "inf", "18014398509481988"]))


def test_the_first_mark_shown_holds_for_later_blocks(read):
    chunks = [b"n;x\n" + b"1;7\n" * 200, b"2;2,5\n", b"3;1.234\n", b"4;2.5\n"]
    reading = read(chunks, column="x")
    assert reading.values[-2:] == [2.5, 1234] and "--decimal ." in reading.error
