import math
from html.parser import HTMLParser
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import quantest

VALUES = np.random.default_rng(1).exponential(size=400)


def test_printing_gives_the_table():
    result = quantest.estimate(VALUES)
    assert str(result).splitlines()[2].split()[:4] == ["level", "estimate", "lower", "upper"]
    assert "Seed" not in str(result) and "Seed 1." in str(
        quantest.estimate(stats.norm(), n=9, seed=1)
    )
    assert not [key for key in result.to_dict() if key.startswith("_")]


def test_html_shows_users_text_as_text():
    name = '<script>alert("$1 & $2")</script>'
    result = quantest.estimate(
        {name: VALUES[:50], "g": [name] * 50}, by="g", assertions=f"p50({name}) < 9"
    )
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = mock.Mock(), mock.Mock()
    parser.feed(result._repr_html_())
    assert {call.args[0] for call in parser.handle_starttag.call_args_list} == {
        *("div", "style", "p", "b", "table", "thead", "tbody", "tr", "th", "td")
    }
    assert [call.args[0] for call in parser.handle_data.call_args_list].count(name) == 2


def test_rows_by_name():
    table = {"wait": VALUES, "cost": 2 * VALUES, "g": ["a", "b"] * 200}
    result = quantest.estimate(table, p=0.99, mean=True, above=1)
    assert result["p99(cost)"] is result["0.99(COST)"] is result.quantiles[1]
    assert result["mean(wait)"].estimate == pytest.approx(VALUES.mean())
    assert result["above(1.0, cost)"] is result.statistics[-1]
    with pytest.raises(KeyError, match=r"p99\(wait\)"):
        result["p99"]
    with pytest.raises(KeyError, match="The rows are p99, mean"):
        result["p50"]
    assert quantest.estimate(table, by="g", column="wait")["median", "b"].group == "b"
    compared = quantest.compare(VALUES, 2 * VALUES)
    assert (compared["ratio(p50)"].estimate, compared["p50", "B"].source) == (2, "B")


def test_a_frame_has_every_row_with_numbers_for_bounds():
    frame = quantest.estimate({"=x": VALUES}, p=[0.5, 0.999], mean=True).to_frame()
    assert frame["upper"].dtype == frame["p"].dtype == float and frame["upper"][1] == math.inf
    assert (frame["column"][0], frame["statistic"][2]) == ("=x", "mean")
    with mock.patch.dict("sys.modules", pandas=None), pytest.raises(quantest.UsageError):
        quantest.estimate(VALUES).to_frame()


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (VALUES, {"assertions": "p50 < 0.1"}, "FAIL: p50 < 0.1"),
        (VALUES, {"assertions": "p50 < 0.7"}, "UNDECIDED"),
        (VALUES, {"width": 0.01, "p": 0.5}, r"not met. The target takes about [0-9,]+ values\."),
        (VALUES, {"n": 500}, "the input ended"),
        (VALUES + np.arange(400), {}, "not-stationary"),
    ],
)
def test_check_fails_where_the_command_line_would(values, options, words):
    with pytest.raises(AssertionError, match=f"(?s){words}") as caught:
        quantest.estimate(values, **options).check()
    assert "estimate  " in str(caught.value)
    quantest.estimate(VALUES, assertions="p50 < 2").check()


def test_clocks_counters_and_identifiers_are_folded_unless_asked_for():
    table = {
        "timeStamp": 1.7e12 + 100 * np.arange(400) + 300 * VALUES,
        "row": np.arange(400),
        "userId": np.arange(400) // 50,
        "update_ms": VALUES,
        "sorted": np.sort(VALUES),
    }
    result = quantest.estimate(table, p=0.5, width=1)
    assert [each.role for each in result.columns] == ["clock", "counter", "identifier", None, None]
    assert "Not shown: timeStamp (clock), row (counter), userId (identifier)." in str(result)
    assert len(result.quantiles) == 5 and str(result).count("timeStamp") == 1
    assert not [each for each in result.warnings if not each.message.startswith("sorted")]
    del table["sorted"]
    quantest.estimate(table, p=0.5, width=1).check()
    for asked in ({"column": ["timeStamp", "row"]}, {"assertions": "p50(timeStamp) > 0"}):
        assert "Warning (not-stationary)" in str(quantest.estimate(table, **asked))


def test_each_kind_of_warning_is_said_once_with_its_rows():
    result = quantest.estimate({"a": VALUES[:50], "b": VALUES[50:100]}, p=[0.99, 0.999])
    [line] = (line for line in str(result).splitlines() if line.startswith("Warning"))
    assert line.endswith("at least 368 are needed. Likewise for p99.9; b (p99, p99.9).")
    assert len(result.warnings) == 4 and "draw" not in line.lower()


def test_a_slow_sampler_is_told_how_long_its_target_takes():
    result = quantest.estimate(stats.expon(), p=0.5, width=0.001, max_samples=5000, seed=1)
    assert "at this rate" in str(result)
    assert result._goal == pytest.approx((2 * 2.14 / 0.001) ** 2, rel=0.5)


@pytest.mark.parametrize("draw", [np.arange(400) // 4, np.arange(400) % 100])
def test_a_counter_may_repeat_for_each_chain_or_start_again(draw):
    columns = quantest.estimate({"draw": draw, "mu": VALUES[:400]}, p=0.5).columns
    assert [each.role for each in columns] == ["counter", None]


def test_an_open_interval_does_not_make_its_target_look_near():
    cut = {"p": 0.99, "max_samples": 100, "seed": 1}
    [plan] = quantest.plan(0.99).plans
    assert f"about {round(plan.samples, -3):,} " in str(quantest.estimate("random:random", **cut))
    assert "target takes" not in str(quantest.estimate("random:random", width=0.001, **cut))


def test_a_frame_names_each_row_as_an_assertion_would():
    result = quantest.compare(VALUES, 2 * VALUES, p=0.999, above=1)
    frame = result.to_frame()
    assert {"p99.9", "above(1)", "ratio(p99.9)", "diff(above(1))"} <= set(frame["name"])
    for row in frame.itertuples():
        assert result[row.name, "B" if len(row.source) > 1 else row.source].estimate == row.estimate


@pytest.mark.parametrize("limit", [0.1, 0.7], ids=["fail", "undecided"])
def test_a_result_is_false_unless_every_assertion_passed(limit):
    assert quantest.estimate(VALUES)
    assert quantest.estimate(VALUES, assertions="p50 < 2")
    assert not quantest.estimate(VALUES, assertions=["p50 < 2", f"p50 < {limit}"])


def test_any_result_has_a_plot_and_plot_true_shows_it_in_a_notebook():
    plain = quantest.estimate(VALUES)
    assert plain.plot()._repr_png_().startswith(b"\x89PNG")
    assert "<img" not in plain._repr_html_()
    assert "<img" in quantest.estimate(VALUES, plot=True, plot_kind="cdf")._repr_html_()
    with pytest.raises(quantest.UsageError, match="name of a file"):
        quantest.estimate(VALUES, plot=1)


def test_a_whole_group_is_found_by_its_spelling_with_decimals():
    result = quantest.estimate({"dose": ["1", "10", "1.05"] * 9, "x": VALUES[:27]}, by="dose")
    found = [result["p50", typed].group for typed in ("1.0", "1", "10.00", "1.05")]
    assert found == ["1", "1", "10", "1.05"]


def test_r_hat_is_shown_for_chains_alone():
    assert "R-hat" not in str(quantest.estimate(VALUES, p=0.5))
    chains = quantest.estimate(VALUES.reshape(4, 100), chain_axis=0, p=0.5)
    assert {"R-hat", f"{chains['p50'].details['rhat']:.3f}"} <= set(str(chains).split())


def test_many_columns_whose_chains_disagree_take_one_line_with_the_cure():
    draws = np.random.default_rng(1).normal(size=(4, 200, 6)) + np.arange(4)[:, None, None]
    lines = str(quantest.estimate(draws, chain_axis=0, p=0.5)).splitlines()
    [line] = (line for line in lines if "replications-disagree" in line)
    assert "6 columns" in line and "--warmup-each" in line
