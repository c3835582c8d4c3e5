import doctest
import inspect
from dataclasses import fields

import pytest

import quantest
from quantest import api, result
from quantest.cli import flags
from quantest.request.keywords import OPTIONS, Options
from quantest.request.options import parse_options

RECORDS = ("Result", "Quantile", "Estimate", "Column", "Range", "Difference", "Judgement")


@pytest.mark.parametrize("function", [quantest.estimate, quantest.compare])
def test_help_explains_every_keyword(function):
    text = " ".join(inspect.getdoc(function).split())
    for keyword in Options.__optional_keys__:
        assert f" {keyword} : " in text
        assert OPTIONS[keyword].help.split()[-1] in text


@pytest.mark.parametrize("name", [*RECORDS, "Notice", "Point", "Plan", "Plans"])
def test_help_explains_every_public_field(name):
    record = getattr(result, name)
    entries = inspect.getdoc(record).partition("Attributes\n")[2].splitlines()
    named = {word for line in entries for word in line.partition(" : ")[0].split(", ")}
    assert named >= {each.name for each in fields(record) if not each.name.startswith("_")}


@pytest.mark.parametrize("module", [api, result.run, result.rows], ids=lambda each: each.__name__)
def test_the_docstrings_examples_hold(module):
    found = doctest.testmod(module)
    assert found.attempted and not found.failed


def test_the_flags_defaults_equal_the_librarys():
    command = flags.SamplingCommand("compare", params=list(flags.COMPARE))
    typed = command.make_context("compare", ["--seed", "1"]).params
    keywords = {key: value for key, value in typed.items() if key in OPTIONS}
    assert parse_options(keywords) == parse_options({"seed": 1})


def test_an_option_reaches_the_field_of_its_name():
    request = parse_options({"chain_axis": "1", "timeout": "2m", "header": False})
    assert (request.reading.chain_axis, request.reading.header) == (1, False)
    assert request.drawing.timeout == 120
    with pytest.raises(quantest.UsageError, match="--chain-axis"):
        parse_options({"chain_axis": 2})


def test_an_option_may_be_a_generator():
    result = quantest.estimate(lambda scale: scale, args=iter(["scale=3"]), p=iter([0.5]), n=5)
    assert result["p50"].estimate == 3
