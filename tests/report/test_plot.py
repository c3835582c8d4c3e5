import math
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

import quantest
from calibration.processes import EXPONENTIAL, HEAVY, NORMAL, POISSON
from tests.helpers import escape_unprintable


@pytest.fixture
def plot(tmp_path):
    """Run with a plot file, and return the result and the axes of its figure."""

    def run_with_plot(*sources, name="plot.svg", **options):
        function = quantest.estimate if len(sources) == 1 else quantest.compare
        result = function(*sources, plot=tmp_path / name, seed=1, **options)
        return result, result.plot().axes

    return run_with_plot


def boxes(axes):
    return np.array([box for each in axes.collections for box in each.get_segments()])


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "start"), [("PNG", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_each_format_is_written_and_repeats(plot, tmp_path, values, suffix, start):
    for name in ("a", "b"):
        plot(values, name=f"{name}.{suffix}")
    first, second = (path.read_bytes() for path in tmp_path.iterdir())
    assert first.startswith(start)
    assert first == second


@pytest.mark.parametrize(
    ("name", "cause"), [("a.jpg", ".png, .svg or .pdf"), ("no/a.png", "directory")]
)
def test_a_bad_name_is_refused_before_sampling(tmp_path, name, cause):
    with pytest.raises(quantest.UsageError, match=cause):
        quantest.estimate(lambda: pytest.fail("drawn"), plot=tmp_path / name)


def test_without_matplotlib_the_extra_is_named_before_sampling(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(quantest.UsageError, match=r"quantest\[plot\]"):
        quantest.estimate(lambda: pytest.fail("drawn"), plot=tmp_path / "a.png")


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "heights"), [("ccdf", [0.5, 0.01]), ("cdf", [0.5, 0.99])])
def test_boxes_are_the_intervals_and_the_curve_is_the_distribution(plot, kind, heights):
    result, (axes,) = plot(EXPONENTIAL.sampler, p=[0.5, 0.99], n=200_000, plot_kind=kind)
    assert boxes(axes)[:, :, 0].tolist() == [[row.lower, row.upper] for row in result.quantiles]
    assert boxes(axes)[:, 0, 1] == pytest.approx(heights)
    x, y = axes.lines[0].get_data()
    on_page = x < axes.get_xlim()[1]
    beyond = y if kind == "ccdf" else 1 - y
    assert beyond[on_page] == pytest.approx(np.exp(-x[on_page]), abs=2 / math.sqrt(10_000))
    assert np.interp([row.estimate for row in result.quantiles], x, y) == pytest.approx(
        heights, abs=2e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "options", "scales"),
    [
        (NORMAL, {"p": "0.01:0.99:0.01"}, ("linear", "linear")),
        (NORMAL, {"p": "tails"}, ("linear", "logit")),
        (EXPONENTIAL, {"p": 0.99}, ("linear", "log")),
        (EXPONENTIAL, {"p": 0.001, "plot_kind": "cdf"}, ("log", "log")),
        (HEAVY, {"p": 0.999}, ("log", "log")),
    ],
)
def test_tails_get_log_scales(plot, process, options, scales):
    _, (axes,) = plot(process.sampler, n=20_000, **options)
    assert (axes.get_xscale(), axes.get_yscale()) == scales


def test_discrete_values_make_a_labelled_staircase(plot):
    _, (axes,) = plot(POISSON.sampler, p="0.05:0.95:0.05", width=0.5)
    steps = np.diff(axes.lines[0].get_xydata(), axis=0)
    assert (steps == 0).any(axis=1).all()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("value", "probability of exceeding")
    assert "95% confidence" in axes.figure.get_suptitle()


def test_an_unbounded_side_runs_to_the_edge_with_an_arrow(plot, values):
    _, (axes,) = plot(values[:50], p=0.99)
    assert boxes(axes)[0, 1, 0] == axes.get_xlim()[1]
    assert ">" in {line.get_marker() for line in axes.lines}


def test_convergence_ends_at_the_result_and_shows_the_limit(plot):
    options = {"p": 0.99, "assertions": "p99 < 5.2", "plot_kind": "convergence"}
    result, (axes,) = plot(EXPONENTIAL.sampler, **options)
    trace = axes.lines[0].get_xydata()
    assert len(trace) > 20
    assert trace[-1].tolist() == [result.n, result.quantiles[0].estimate]
    assert legend(axes) == ["p99 < 5.2: pass"]


@pytest.mark.parametrize("kind", ["ccdf", "convergence"])
def test_a_comparison_draws_both_sides_in_one_panel(plot, values, kind):
    _, (axes,) = plot({"old": values}, {"new": 2 * values}, p=0.9, plot_kind=kind)
    assert [name[:2] for name in legend(axes)] == ["A:", "B:"]
    assert len(axes.collections) == 2


@pytest.mark.slow
def test_names_stay_text_whatever_the_users_settings(plot, values, hostile_names, recwarn):
    table = {"name": np.repeat(hostile_names, 9), "$x^$": values[: 9 * len(hostile_names)]}
    with matplotlib.rc_context({"text.usetex": True}):
        _, panels = plot(table, by="name", p=0.5)
    assert [name for axes in panels for name in legend(axes)] == list(
        map(escape_unprintable, hostile_names)
    )
    assert panels[0].get_xlabel() == "$x^$"
    assert not recwarn.list


def test_panels_beyond_the_page_are_owned_up_to(values):
    figure = quantest.estimate(values.reshape(50, 20)).plot()
    assert len(figure.axes) == 12
    assert "the first 12 of 20" in figure.get_suptitle()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ccdf", "convergence"])
@pytest.mark.parametrize(
    "odd",
    [
        [0.0],
        [7.0] * 35,
        [math.inf] * 9,
        [4, -math.inf, 5, math.inf],
        [1e308, -1e308, 0, 1] * 9,
        [5e-324, 1e-300, 1, 1e300] * 9,
    ],
    ids=["one", "tied", "infinite", "some infinite", "huge", "every size"],
)
def test_odd_values_are_drawn_within_finite_axes(plot, odd, kind, recwarn):
    _, (axes,) = plot(odd, p=0.9, plot_kind=kind)
    assert np.isfinite([*axes.get_xlim(), *axes.get_ylim()]).all()
    assert not recwarn.list


@pytest.mark.parametrize("kind", ["ccdf", "cdf"])
def test_levels_at_the_ends_of_the_floats_are_drawn(plot, values, kind, recwarn):
    _, (axes,) = plot(values, p=["1e-30", "0.9999999999999999"], plot_kind=kind)
    assert len(boxes(axes)) == 2
    assert not recwarn.list


def test_a_row_with_no_estimate_gets_no_box(values):
    result = quantest.estimate(values, p=[0.5, 0.9])
    empty = replace(result.quantiles[1], estimate=math.nan, lower=-math.inf, upper=math.inf)
    figure = replace(result, quantiles=(result.quantiles[0], empty)).plot()
    assert len(boxes(figure.axes[0])) == 1
