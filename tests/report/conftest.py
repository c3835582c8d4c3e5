import numpy as np
import pytest

import quantest

HOSTILE = [
    "[bold red]x[/]",
    "[/x]",
    "\x1b[2J\x1b]0;title\x07",
    "two\nlines\r",
    "\u202ereversed",
    "=1+1",
    " @SUM(A1)",
    "a|b\\|c",
    "`tick``",
    "<img src=x>",
    "[link](http://example.com)",
    "www.example.com",
    "@someone #1 :smile:",
    "*a* _b_ ~~c~~ &amp;",
    "$\\frac{$",
    "_first",
    'quote",comma',
    "漢字",
]


@pytest.fixture
def hostile_names():
    return HOSTILE


@pytest.fixture
def values():
    return np.random.default_rng(1).exponential(size=1000)


@pytest.fixture(params=["column", "group"])
def hostile(request, values):
    """A result with a row, and a warning, for each hostile name."""
    if request.param == "column":
        return quantest.estimate(dict.fromkeys(HOSTILE, values[:9]), p=0.99)
    table = {"name": np.repeat(HOSTILE, 9), "value": values[: 9 * len(HOSTILE)]}
    return quantest.estimate(table, by="name", p=0.99)
