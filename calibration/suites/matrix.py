"""Every statistic under every design, of plain, weighted, counted and paired rows.

All values are standard normal, so one set of truths serves every cell.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import signal, stats

import quantest
from calibration.harness import Row, percent, repeat

DESIGNS = ("independent", "serial", "replicated", "scrambled")
KINDS = ("plain", "weights", "counts", "pairs")
METHODS = dict(zip(DESIGNS, ("binomial", "steady", "replicated", "sobol"), strict=True))

LEVEL, THRESHOLD = 0.95, 1.5
TRUTHS = {
    "p95": stats.norm.ppf(LEVEL),
    "mean": 0.0,
    "above(1.5)": stats.norm.sf(THRESHOLD),
    "es95": stats.norm.pdf(stats.norm.ppf(LEVEL)) / (1 - LEVEL),
}
# The second side of a pair is these many times the first, with some noise of its own.
SCALE, _OWN_NOISE = 1.2, 0.3
DIFFERENCES = {name: (SCALE - 1) * truth for name, truth in TRUTHS.items()}
DIFFERENCES["above(1.5)"] = stats.norm.sf(THRESHOLD / SCALE) - TRUTHS["above(1.5)"]

_LENGTHS = {"independent": 4000, "serial": 20_000, "replicated": 6000, "scrambled": 4096}
_CORRELATION = 0.9  # Of neighbours in a serial run
_REPLICATIONS, _SHARED_VARIANCE = 60, 0.2
_TILT = 1.0  # Weighted rows are drawn from N(_TILT, 1).
_BIN = 0.002  # Of a histogram. It moves no truth by a tenth of an interval's width.


@dataclass(frozen=True)
class Cell:
    """``method`` is the design's own, or auto."""

    design: str
    kind: str
    method: str

    @property
    def name(self) -> str:
        return f"{self.design} {self.kind} {self.method}"


def normals(design: str, rng: np.random.Generator) -> Any:
    """Draw standard normal values that depend on each other as the design says."""
    noise = rng.standard_normal(_LENGTHS[design])
    if design == "serial":
        gain, start = math.sqrt(1 - _CORRELATION**2), [_CORRELATION * rng.standard_normal()]
        return signal.lfilter([gain], [1, -_CORRELATION], noise, zi=start)[0]
    if design == "replicated":
        shared = rng.standard_normal(_REPLICATIONS).repeat(noise.size // _REPLICATIONS)
        return math.sqrt(_SHARED_VARIANCE) * shared + math.sqrt(1 - _SHARED_VARIANCE) * noise
    return noise


def _columns(kind: str, values: Any) -> dict[str, Any]:
    if kind == "weights":
        return {"y": values + _TILT, "w": np.exp(-_TILT * values - _TILT**2 / 2)}
    return {"y": values, "count": np.ones(values.size)} if kind == "counts" else {"y": values}


def _partner(values: Any, noise: Any) -> Any:
    return SCALE * (math.sqrt(1 - _OWN_NOISE**2) * values + _OWN_NOISE * noise)


def _steered(kind: str, n: int, rng: np.random.Generator) -> Any:
    """Scrambles take the place of a sampler's inputs, so that design needs a sampler."""
    return _columns(kind, rng.standard_normal((n, 2)).sum(axis=1) / math.sqrt(2))


def _histogram(table: dict[str, Any]) -> dict[str, Any]:
    bins = np.round(table["y"] / _BIN).astype(int)
    keys, counts = np.unique(
        (bins - bins.min()) * _REPLICATIONS + table.get("run", 0), return_counts=True
    )
    order = (keys % _REPLICATIONS).argsort(stable=True)
    places, runs = np.divmod(keys[order], _REPLICATIONS)
    labels = {"run": runs} if "run" in table else {}
    return {"y": (places + bins.min()) * _BIN, "count": counts[order], **labels}


def inputs(cell: Cell, seed: int) -> tuple[list[Any], dict[str, Any]]:
    """Return the one or two sources of a cell, and the keywords that go with them."""
    options: dict[str, Any] = {"method": cell.method, "seed": seed}
    options |= {
        "weights": {"weights": "w"},
        "counts": {"counts": "count"},
        "pairs": {"paired": True},
    }.get(cell.kind, {})
    if cell.design == "scrambled":
        samplers = [partial(_steered, cell.kind)] * (2 if cell.kind == "pairs" else 1)
        return samplers, {**options, "n": _LENGTHS[cell.design]}
    rng = np.random.default_rng(seed)
    values = normals(cell.design, rng)
    tables = [_columns(cell.kind, values)]
    if cell.kind == "pairs":
        tables.append({"y": _partner(values, normals(cell.design, rng))})
    if cell.design == "replicated":
        runs = np.arange(_REPLICATIONS).repeat(values.size // _REPLICATIONS)
        tables, options = [{**t, "run": runs} for t in tables], {**options, "replicate_by": "run"}
    return [_histogram(each) if cell.kind == "counts" else each for each in tables], options


def intervals(cell: Cell, seed: int) -> dict[str, tuple[float, float]]:
    """Return the bounds of each statistic, or for pairs those of its difference."""
    sources, options = inputs(cell, seed)
    options |= {"p": LEVEL, "mean": True, "above": THRESHOLD, "es": LEVEL}
    if cell.kind == "pairs":
        rows = [each.diff for each in quantest.compare(*sources, **options).differences]
    else:
        result = quantest.estimate(*sources, **options)
        rows = [*result.quantiles, *result.statistics]
    return {name: (row.lower, row.upper) for name, row in zip(TRUTHS, rows, strict=True)}


def cells() -> list[Cell]:
    """List each design by name, and as auto finds it. A histogram hides a run's order from auto."""
    named = [Cell(design, kind, METHODS[design]) for design, kind in product(DESIGNS, KINDS)]
    found = [Cell(design, kind, "auto") for design, kind in product(DESIGNS[:3], KINDS)]
    return [*named, *(cell for cell in found if (cell.design, cell.kind) != ("serial", "counts"))]


def coverage(runs: int) -> Iterator[Row]:
    for cell in cells():
        try:
            intervals(cell, 0)
        except quantest.UsageError:  # tests/methods/test_matrix.py holds the refused cells.
            continue
        results = repeat(partial(intervals, cell), runs, cell.name)
        for name, truth in (DIFFERENCES if cell.kind == "pairs" else TRUTHS).items():
            labels = {"design": cell.design, "rows": cell.kind, "method": cell.method}
            yield {"statistic": name, **labels, **_figures([each[name] for each in results], truth)}


def _figures(bounds: list[tuple[float, float]], truth: float) -> Row:
    lower, upper = np.array(bounds).T
    return {
        "runs": len(bounds),
        "covered": percent(np.mean((lower <= truth) & (truth <= upper))),
        "bounded": percent(np.isfinite(upper - lower).mean()),
        "median_width": float(f"{np.median(upper - lower):.3g}"),
    }


def controlled_days(count: int, rng: np.random.Generator) -> dict[str, Any]:
    """The control is independent from row to row, but the output shares a shift in each run."""
    shared, control = rng.standard_normal(count).repeat(100), rng.standard_normal(100 * count)
    return {"y": 0.6 * shared + 0.8 * control, "c": control, "run": np.arange(count).repeat(100)}


def _shared_tail(seed: int) -> tuple[float, float]:
    rng = np.random.default_rng(seed)
    heavy = rng.pareto(1.2, 2000)
    result = quantest.compare(heavy, heavy + rng.standard_normal(2000), paired=True, stats="mean")
    return result.differences[0].diff.lower, result.differences[0].diff.upper


def _controlled(count: int, seed: int) -> tuple[float, float]:
    table = controlled_days(count, np.random.default_rng(seed))
    [row] = quantest.estimate(table, p=0.5, controls={"c": "norm"}, replicate_by="run").quantiles
    return row.lower, row.upper


def further(runs: int) -> Iterator[Row]:
    """Yield rows for combinations outside the matrix. The truth is 0 in each."""
    cases = {
        "p50 with a control, 10 replications": partial(_controlled, 10),
        "p50 with a control, 40 replications": partial(_controlled, 40),
        "paired diff(mean), with a Pareto 1.2 tail shared": _shared_tail,
    }
    for name, run in cases.items():
        yield {"case": name, **_figures(repeat(run, runs, name), 0.0)}


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {"matrix": coverage(runs), "matrix_further": further(runs)}
