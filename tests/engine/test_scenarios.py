"""``compare MODEL --sweep``, and ``--stat``."""

import math
import shlex
import sys

import pytest

import quantest

ROWS = ["p95(wait)", "mean(busy)"]


def day(rng, nurses=1):
    return {"wait": rng.exponential(1 / nurses, 40), "busy": rng.uniform(0.5, 1) / nurses}


@pytest.fixture(scope="module")
def staffings():
    return quantest.compare(day, sweep={"nurses": [1, 2, 4]}, stats=ROWS, replications=60, seed=1)


def test_each_point_is_compared_with_the_first_on_the_same_seeds(staffings):
    assert staffings.sources == ("nurses=1", "nurses=2", "nurses=4")
    assert staffings["ratio(p95(wait))", "nurses=2"].estimate == 0.5
    assert staffings["ratio(mean(busy))", "C"].estimate == pytest.approx(0.25)
    row = staffings["p95(wait)", "nurses=4"]
    assert row.lower < math.log(20) / 4 < row.upper


def test_only_the_rows_named_are_reported(staffings):
    frame = staffings.to_frame()
    rows = frame[frame["source"].isin(list("ABC"))]
    assert set(zip(rows["column"], rows["name"], strict=True)) == {
        ("wait", "p95"),
        ("busy", "mean"),
    }
    assert set(rows["nurses"]) == {1, 2, 4}


def test_the_report_counts_replications_and_draws_each_scenario(staffings, recwarn):
    text = str(staffings)
    assert text.startswith("With nurses=2, p95(wait) is 50")
    assert "60 replications a side" in text
    figure = staffings.plot()
    figure.draw_without_rendering()
    assert [axes.get_xlabel() for axes in figure.axes[::2]] == ["wait, p95", "busy, mean"]
    assert min(axes.get_position().width for axes in figure.axes) > 0.3
    assert not recwarn.list


def test_scenarios_may_end_after_different_numbers_of_values():
    def served(rng, nurses):
        yield from rng.random(50 * nurses)

    assert quantest.compare(served, sweep="nurses=1,2", p=0.5).stop == "end-of-input"


def test_a_column_that_no_stat_names_is_not_called_unmatched():
    assert "Only in" not in str(quantest.compare(day, sweep="nurses=1,2", stats=ROWS[0], n=400))


def test_a_target_is_aimed_only_at_the_rows_named():
    def model(n, rng):
        return {"near_one": rng.normal(1, 0.1, n), "near_zero": rng.normal(size=n)}

    result = quantest.estimate(model, stats="p50(near_one)", rel_width=0.02, max_samples=10**5)
    assert result.stop == "precision"


def test_a_forecast_counts_replications_and_gives_no_time_before_a_verdict():
    options = {"stats": "p50(wait)", "width": 0.001, "max_samples": 2000, "seed": 1}
    assert " replications, or " in str(quantest.estimate(day, **options))
    undecided = str(quantest.estimate(day, assertions=f"p50(wait) < {math.log(2)}", **options))
    assert " replications." in undecided and "at this rate" not in undecided


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sweep": "nurses=2"}, "2 to 100 points"),
        ({"sweep": "nurses=1,2", "stats": "p95 < 3"}, "Cannot read --stat"),
        ({"sweep": "nurses=1,2", "stats": "p95(cost)"}, "names no column"),
        ({"sweep": "nurses=1,2", "record": "runs.csv"}, "A record holds one source"),
    ],
    ids=["one point", "a limit", "no such column", "a record"],
)
def test_what_cannot_work_is_refused(options, cause):
    with pytest.raises(quantest.UsageError, match=cause):
        quantest.compare(day, replications=5, **options)


def test_equal_sources_with_a_repeated_arg_are_pointed_to_sweep():
    repeated = {"args": ["nurses=1", "nurses=2"], "replications": 5, "seed": 1}
    with pytest.raises(quantest.UsageError, match="--sweep nurses=1,2"):
        quantest.compare(day, day, **repeated)
    last = quantest.estimate(day, **repeated | {"args": {"nurses": 2}})
    assert quantest.estimate(day, **repeated).quantiles == last.quantiles


@pytest.mark.parametrize("function", [quantest.estimate, quantest.compare])
def test_a_value_reaches_a_command_as_typed(function, tmp_path):
    typed = ["3.10", "two words", "it's", "{seed}", "|", "{other}", "'quoted'", "a\\b"]
    script = 'printf "%s\\n" "$1" >> "$0"; echo 1'
    command = f"sh -c {shlex.quote(script)} {tmp_path / 'seen'} {{value}}"
    function(cmd=command, sweep="value=" + ",".join(typed), replications=1)
    assert sorted((tmp_path / "seen").read_text().splitlines()) == sorted(typed)


@pytest.mark.parametrize("function", [quantest.estimate, quantest.compare])
def test_a_sweep_leaves_on_the_check_for_shell_syntax(function):
    with pytest.raises(quantest.UsageError, match="without a shell"):
        function(cmd=f"{sys.executable} -c {{code}} | head", sweep="code=1,2")


def test_an_error_names_its_scenario():
    def fragile(rng, nurses):
        return rng.random() / (nurses - 2)

    with pytest.raises(quantest.SourceError, match=r"^At nurses=2: ") as caught:
        quantest.compare(fragile, sweep="nurses=1,2,3", n=100)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
