"""Every statistic × design × kind of rows either works, or is refused before any draw."""

import math
import re
import sys
from itertools import product
from types import ModuleType

import numpy as np
import pytest

import quantest
from calibration.suites import matrix
from quantest.methods.statistics.registry import STATISTICS
from tests.helpers import codes

# A histogram has no order to measure a serial run by, and a scramble takes each draw by itself.
REFUSED = {
    ("serial", "counts"): "--method auto",
    ("scrambled", "counts"): "--method auto",
    ("scrambled", "pairs"): "--method auto",
    ("scrambled", "weights"): "--method",
}

TRUTHS = {**matrix.TRUTHS, "rms": 1.0}
DIFFERENCES = {**matrix.DIFFERENCES, "rms": matrix.SCALE - 1}


@pytest.fixture
def documented_statistic(root, monkeypatch):
    """Add rms as docs/development.md says: one module, and one line of the registry."""
    section = (root / "docs/development.md").read_text().split("## Adding a statistic")[1]
    module = ModuleType("quantest.methods.statistics.rms")
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(STATISTICS, *re.search(r'`"(\w+)": "(.+?)"`', section).groups())


def width(bounds):
    return bounds[1] - bounds[0]


def never_called(rng):
    raise AssertionError("A refused run drew a value.")


@pytest.mark.parametrize(("design", "kind"), list(product(matrix.DESIGNS, matrix.KINDS)))
@pytest.mark.parametrize("statistic", TRUTHS)
@pytest.mark.usefixtures("documented_statistic")
def test_a_cell_works_or_is_refused(statistic, design, kind):
    sources, options = matrix.inputs(matrix.Cell(design, kind, matrix.METHODS[design]), seed=1)
    if (design, kind) in REFUSED:
        options.pop("n", None)
        with pytest.raises(quantest.UsageError, match=REFUSED[design, kind]):
            quantest.estimate(never_called, stats=statistic, **options)
        return

    def bounds(**changed):
        asked = {**options, "stats": statistic, "confidence": 0.999, **changed}
        if kind == "pairs":
            [difference] = quantest.compare(*sources, **asked).differences
            return difference.diff.lower, difference.diff.upper
        result = quantest.estimate(*sources, **asked)
        [row] = (*result.quantiles, *result.statistics)
        return row.lower, row.upper

    # Rows whose weights were ignored would miss this truth by many widths.
    truth = (DIFFERENCES if kind == "pairs" else TRUTHS)[statistic]
    lower, upper = found = bounds()
    assert -math.inf < lower <= truth <= upper < math.inf
    if design in ("serial", "replicated") and kind != "pairs":
        # Weights that are taken for independent may be refused instead.
        assert not width(found) / 1.2 <= width(bounds(method="binomial")) < math.inf
    if design == "scrambled":
        assert width(found) < width(bounds(method="binomial"))
    if kind == "pairs":
        assert width(found) < width(bounds(paired=False))


@pytest.mark.parametrize("design", ["independent", "replicated"])
def test_rows_and_their_histogram_give_the_same_interval(design):
    values = np.exp(matrix.normals(design, np.random.default_rng(0))).round(1)
    runs = np.arange(values.size) // 100
    cells, counts = np.unique(np.column_stack([runs, values]), axis=0, return_counts=True)
    options = {"p": [0.5, 0.95], "mean": True, "above": 3, "es": 0.9, "column": "y"}
    if design == "replicated":
        options["replicate_by"] = "run"
    rows = quantest.estimate({"run": runs, "y": values}, **options)
    histogram = {"run": cells[:, 0].astype(int), "y": cells[:, 1], "count": counts}
    counted = quantest.estimate(histogram, counts="count", **options)

    def figures(result):
        every = (*result.quantiles, *result.statistics)
        return [figure for row in every for figure in (row.estimate, row.lower, row.upper)]

    assert figures(counted) == pytest.approx(figures(rows), rel=1e-9)


def test_a_control_gives_way_to_replications_that_differ():
    table = matrix.controlled_days(20, np.random.default_rng(0))
    controlled = quantest.estimate(table, p=0.5, controls={"c": "norm"}, replicate_by="run")
    [plain] = quantest.estimate(table, p=0.5, column="y", replicate_by="run").quantiles
    assert "unused-control" in codes(controlled)
    assert [(row.lower, row.upper) for row in controlled.quantiles] == [(plain.lower, plain.upper)]


def test_weights_may_go_with_drift_and_auto():
    [table], options = matrix.inputs(matrix.Cell("independent", "weights", "auto"), seed=1)
    [row] = quantest.estimate(table, p=0.95, allow_drift=True, **options).quantiles
    assert row.lower < matrix.TRUTHS["p95"] < row.upper


def test_a_tail_that_paired_sides_share_drops_out_of_their_means():
    rng = np.random.default_rng(0)
    heavy = rng.pareto(1.2, 5000)
    result = quantest.compare(heavy, heavy + rng.normal(1, 1, 5000), paired=True, stats="mean")
    [difference] = result.differences
    assert 0.9 < difference.diff.lower < difference.diff.upper < 1.1


def test_saved_chains_get_the_interval_of_live_ones():
    rng = np.random.default_rng(0)
    chains = [matrix.normals("serial", rng)[:1000] for _ in range(4)]
    unused = iter(chains)

    def chain(rng):
        yield next(unused)

    [live] = quantest.estimate(chain, chains=4, n=4000, p=0.5).quantiles
    table = {"y": np.column_stack(chains).ravel(), "chain": np.tile(np.arange(4), 1000)}
    [saved] = quantest.estimate(table, replicate_by="chain", p=0.5).quantiles
    assert (saved.lower, saved.upper) == (live.lower, live.upper)
