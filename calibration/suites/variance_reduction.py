"""What controls and importance sampling save, and the coverage of their intervals."""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

import quantest
from calibration.harness import Cell, Row, measure, percent, repeat, table
from calibration.processes import Process

NOISE = 0.1
SHIFT = 4.75
ESTIMATORS = ("sections", "replications", "jackknife", "split")
SLOW_RUNS = 200  # For estimators that search for a power once a section.


def _powered(power: float, noise: float, n: int, rng: np.random.Generator) -> dict[str, Any]:
    control = rng.standard_exponential(n)
    return {"y": control**power * np.exp(noise * rng.standard_normal(n)), "c": control}


@cache
def _powered_quantile(power: float, noise: float, p: float) -> float:
    def above(y: float) -> float:
        def given(z: float) -> float:
            return math.exp(-((y * math.exp(-noise * z)) ** (1 / power)) - z * z / 2)

        return integrate.quad(given, -10, 10)[0] / math.sqrt(2 * math.pi)

    return optimize.brentq(lambda y: above(y) - (1 - p), 1e-12, 1e6, xtol=1e-14)


def _sum_of_two(n: int, rng: np.random.Generator) -> dict[str, Any]:
    first, second = rng.standard_normal((2, n))
    return {"y": first - second, "a": first, "b": second}


def _unrelated(n: int, rng: np.random.Generator) -> dict[str, Any]:
    return {"y": rng.standard_exponential(n), "c": rng.standard_exponential(n)}


def _shifted_normal(shift: float, n: int, rng: np.random.Generator) -> dict[str, Any]:
    values = rng.standard_normal(n) + shift
    return {"y": values, "w": np.exp(shift * (shift / 2 - values))}


def _stretched_sum(n: int, rng: np.random.Generator) -> dict[str, Any]:
    total = rng.gamma(10, 3.3, n)
    return {"y": total, "w": 3.3**10 * np.exp(-total * (1 - 1 / 3.3))}


def _unknown(p: float) -> float:
    return 0.0


def powered(power: float, noise: float) -> Process:
    name = f"C^{power}" + (f"·exp({noise}·Z)" if noise else "")
    quantile = partial(_powered_quantile, power, noise)
    return Process(name, partial(_powered, power, noise), quantile, _unknown)


def shifted_normal(shift: float) -> Process:
    sampler = partial(_shifted_normal, shift)
    return Process(f"N({shift}, 1) to N(0, 1)", sampler, stats.norm.ppf, _unknown)


SQUARE = powered(2, NOISE)
DIFFERENCE = Process("A − B", _sum_of_two, stats.norm(0, math.sqrt(2)).ppf, _unknown)
UNRELATED = Process("unrelated control", _unrelated, stats.expon.ppf, _unknown)
CLAIMS = Process("ten claims, stretched", _stretched_sum, stats.gamma(10).ppf, _unknown)


def controlled(
    process: Process, p: float, settings: dict[str, str] | None = None, **stop: float
) -> Cell:
    controls = {"a": "norm", "b": "norm"} if process is DIFFERENCE else {"c": "expon"}
    settings = settings or {}
    slow = settings.get("form") == "power" and settings.get("estimator", "sections") != "sections"
    options = {"method": "control", "controls": controls, "settings": settings, **stop}
    return Cell(process, p, options, SLOW_RUNS if slow else None)


def weighted(process: Process, p: float, **stop: float) -> Cell:
    return Cell(process, p, {"method": "weighted", "weights": "w", **stop})


def _error(cell: Cell, seed: int) -> tuple[float, float, float, float]:
    """The errors of the method and of the sample quantile on the same draws, and the bounds."""
    table = cell.process.sampler(cell.options["n"], np.random.default_rng(seed))
    row = quantest.estimate(table, p=cell.p, **cell.options).quantiles[0]
    plain = np.quantile(table["y"], cell.p, method="inverted_cdf")
    return row.estimate - cell.truth, plain - cell.truth, row.lower, row.upper


def errors(cell: Cell, runs: int, *, parallel: bool = True) -> np.ndarray:
    """Rows of ``_error``. All forms of a control see the same draws."""
    runs = min(runs, cell.runs or runs)
    return np.array(repeat(partial(_error, cell), runs, cell.process.name, parallel=parallel)).T


def gains(runs: int) -> Iterator[Row]:
    forms = [{"form": form} for form in ("indicator", "linear", "power")]
    others = [{**form, "estimator": name} for name in ESTIMATORS[1:] for form in forms[1:]]
    cells = [controlled(SQUARE, 0.95, settings, n=20_000) for settings in forms + others]
    cells += [controlled(powered(4, 0.01), 0.95, settings, n=20_000) for settings in forms]
    for cell in cells:
        # A ratio of variances is noisy, so the headline rows get more runs.
        headline = cell in cells[: len(forms)]
        own, plain, lower, upper = errors(cell, 4 * runs if headline else runs)
        settings = cell.options["settings"]
        estimator = settings.get("estimator", "" if settings is forms[0] else "sections")
        yield {
            "output": cell.process.name,
            "n": cell.options["n"],
            "form": settings["form"],
            "estimator": estimator,
            "runs": own.size,
            "variance_reduction": round(plain.var() / own.var(), 1),
            "squared_error_reduction": round(np.mean(plain**2) / np.mean(own**2), 1),
            "covered": percent(np.mean((lower <= cell.truth) & (cell.truth <= upper))),
        }


def savings(runs: int) -> Iterator[Row]:
    for width in (2.0, 1.0, 0.5, 0.25):
        plain = Cell(SQUARE, 0.95, {"method": "binomial", "column": "y", "width": width})
        cells = plain, controlled(SQUARE, 0.95, width=width)
        a, b = (measure(cell, min(runs, 200)) for cell in cells)
        yield {
            "width": width,
            "runs": min(a.runs, b.runs),
            "binomial_mean_n": round(a.mean_n),
            "control_mean_n": round(b.mean_n),
        }


def rare_event(runs: int) -> Iterator[Row]:
    cell = weighted(shifted_normal(SHIFT), 0.999999, n=20_000)
    own, _, lower, upper = errors(cell, runs)
    yield {
        "process": cell.process.name,
        "p": cell.p,
        "n": cell.options["n"],
        "runs": own.size,
        "bias": round(own.mean(), 5),
        "sd": round(own.std(), 4),
        "mean_width": round(np.mean(upper - lower), 4),
        "largest_width": round(np.max(upper - lower), 4),
    }


def cells() -> list[Cell]:
    linear, power = {"form": "linear"}, {"form": "power"}
    return [
        controlled(SQUARE, 0.95, n=500),
        controlled(SQUARE, 0.95, n=20_000),
        controlled(SQUARE, 0.5, n=200),
        controlled(DIFFERENCE, 0.05, n=2000),
        controlled(UNRELATED, 0.99, n=2000),
        controlled(SQUARE, 0.95, width=2.0),
        controlled(SQUARE, 0.95, width=0.5),
        controlled(DIFFERENCE, 0.5, width=0.2),
        controlled(SQUARE, 0.95, linear, n=4000),
        controlled(SQUARE, 0.95, power, n=4000),
        controlled(SQUARE, 0.95, linear, width=0.5),
        controlled(SQUARE, 0.95, power, width=0.5),
        weighted(shifted_normal(SHIFT), 0.999999, n=500),
        weighted(shifted_normal(SHIFT), 0.999999, n=20_000),
        weighted(shifted_normal(-2), 0.001, n=2000),
        weighted(CLAIMS, 0.999999, n=2000),
        weighted(shifted_normal(SHIFT), 0.999999, width=0.1),
        weighted(shifted_normal(SHIFT), 0.999999, width=0.02),
        weighted(CLAIMS, 0.999999, rel_width=0.02),
    ]


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {
        "variance_reduction": table(cells(), runs),
        "control_gains": gains(runs),
        "control_savings": savings(runs),
        "weighted_precision": rare_event(runs),
    }
