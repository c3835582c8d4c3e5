import os
import random

import pytest

import quantest
from quantest import UsageError


def process():
    yield 1


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (os.devnull, {"args": {"a": 1}}, "--arg .* a file"),
        (os.devnull, {"jobs": 2}, "cannot be split"),
        ("-", {"cluster": "local"}, "cannot be split"),
        (os.devnull, {"record": "unused"}, "--record"),
        ([1, 2], {"measure": "time"}, "--measure time"),
        (random.random, {"match": "(.*)"}, "--match .* a Python sampler"),
        (random.random, {"header": False}, "--header"),
        (random.random, {"skip_lines": 0}, "--skip-lines"),
        (random.random, {"timeout": 1}, "--max-time"),
        (random.random, {"jobs": 2, "cluster": "tcp://127.0.0.1:0"}, "Drop --jobs"),
        (random.random, {"executor": 4}, "concurrent.futures"),
        (process, {"jobs": 2}, "continuing process"),
        (lambda: process(), {"jobs": 2}, "continuing process"),
        (process, {"measure": "time"}, "generator"),
        (lambda n: n, {"measure": "time"}, "--arg n="),
        (None, {"cmd": "true", "args": {"a": 1}}, "--arg a has nothing to fill"),
        (None, {"cmd": "true", "measure": "time", "match": "(.*)"}, "ignores all output"),
        (None, {"cmd": "seq {n}", "measure": "time"}, "--batch-size"),
    ],
)
def test_an_option_without_use_is_refused(source, options, message):
    with pytest.raises(UsageError, match=message):
        quantest.estimate(source, **options)


def test_in_a_comparison_an_option_need_suit_only_one_side():
    result = quantest.compare([1, 2, 3], lambda k: k, args={"k": 7}, p=0.5, n=3, jobs=2)
    assert [row.estimate for row in result.quantiles] == [2, 7]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"record": "unused"}, "one source"), ({"jobs": 2, "measure": "time"}, "other is timed")],
)
def test_what_a_comparison_refuses(options, message):
    with pytest.raises(UsageError, match=message):
        quantest.compare(random.random, random.random, **options)
