import itertools

import numpy as np
import pandas as pd
import pytest

import quantest
from quantest.reading.keys import encode_keys

ID = 2**53 + 1


@pytest.mark.parametrize(
    ("keys", "wanted", "count"),
    [
        ([1.0, None, 1], 1, 2),
        ([1.0, None, 1], "1.0", 2),
        ([1.0, "x", 1], 1, 2),
        ([1.0, None, np.nan], None, 2),
        ([True, None, False, True], "true", 2),
        ([True, np.nan, False], False, 1),
        ([True, False], "TRUE", 1),
        ([ID, ID - 1], ID, 1),
        ([ID, ID - 1, np.nan], ID, 1),
        (["a ", None, "none"], "a", 1),
        (["a", None, "none"], "none", 1),
    ],
)
def test_where_goes_by_value(keys, wanted, count):
    rows = [{"k": key, "v": 1.5} for key in keys]
    for data in (rows, {"k": keys, "v": [1.5] * len(keys)}, iter(rows * 300)):
        result = quantest.estimate(data, where={"k": wanted}, n=10_000)
        assert result.n == count * (1 if isinstance(data, list | dict) else 300)


def test_a_nullable_flag():
    frame = pd.DataFrame({"k": pd.array([True, None, False, True], "boolean"), "v": range(4)})
    assert quantest.estimate(frame, where=["k=true"]).n == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("usual", "names"),
    [([1, 2], {"1", "2"}), ([True, False], {"True", "False"}), ([0.5, 2.0], {"0.5", "2"})],
)
def test_a_rare_missing_key_does_not_split_the_groups(usual, names):
    keys = itertools.cycle([*usual * 70, np.nan, *usual * 70, None])
    result = quantest.estimate(lambda rng: {"k": next(keys), "v": rng.random()}, by="k", n=3000)
    assert {column.group for column in result.columns} == {*names, "nan"}


@pytest.mark.parametrize("kind", ["S", "O"])
def test_bytes_that_are_no_text_stay_distinct(kind):
    column = np.array([b"ok", b"\xfe", b"\xff"], kind)
    assert encode_keys(column).tolist() == ["ok", "0xfe", "0xff"]
    kept = quantest.estimate({"k": column, "v": [1, 2, 3]}, where={"k": "0xff"}, p=0.5)
    assert (kept.n, kept.quantiles[0].estimate) == (1, 3)
