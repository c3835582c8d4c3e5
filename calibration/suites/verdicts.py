"""Verdicts on data shaped as users have it: those that are plain, and those that would be false."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from statistics import fmean, median
from typing import Any

import numpy as np

import quantest
from calibration import processes, shapes
from calibration.harness import Row, percent, repeat
from calibration.processes import Process, ar1, mm1
from calibration.suites.decisions import shown

_MOST_RUNS = 200
_LOGNORMAL_MEAN = math.exp(0.125)  # Of lognormal(0, 0.5)


@dataclass(frozen=True)
class Case:
    """``source`` makes finished data from a generator, or is a sampler if ``live``.

    ``asked`` is an assertion, or a statistic in an assertion's spelling.
    """

    name: str
    source: Callable[..., Any]
    asked: str
    truth: float = math.nan
    options: Mapping[str, Any] = field(default_factory=dict)
    live: bool = False

    def run(self, keyword: str, seed: int) -> quantest.Result:
        source = self.source if self.live else self.source(np.random.default_rng(seed))
        options = {"stats": self.asked.split()[0], keyword: self.asked, **self.options}
        return quantest.estimate(source, seed=seed, **options)

    @property
    def labels(self) -> Row:
        kind = "sampler" if self.live else "finished"
        return {"data": self.name, "as": kind, "asked": self.asked, "options": shown(self.options)}


def _verdict(case: Case, seed: int) -> tuple[str, bool, int]:
    """Return the verdict, whether the printed interval gives another, and the count."""
    result = case.run("assertions", seed)
    [row], [judgement] = (*result.quantiles, *result.statistics), result.assertions
    _, relation, limit = case.asked.split()
    holds = [(end < float(limit)) == (relation == "<") for end in (row.lower, row.upper)]
    printed = "pass" if all(holds) else "undecided" if any(holds) else "fail"
    return judgement.verdict, printed != judgement.verdict, result.n


def verdict_row(case: Case, runs: int, *, parallel: bool = True) -> Row:
    results = repeat(partial(_verdict, case), runs, f"{case.name} {case.asked}", parallel=parallel)
    verdicts, disagree, counts = zip(*results, strict=True)
    return {
        **case.labels,
        "runs": len(results),
        **{each: percent(verdicts.count(each) / len(results)) for each in ("pass", "fail")},
        "interval_disagrees": percent(fmean(disagree)),
        "median_n": round(median(counts)),
    }


def _interval(case: Case, seed: int) -> tuple[float, float, bool, str, int]:
    result = case.run("stats", seed)
    [row] = (*result.quantiles, *result.statistics)
    return row.lower, row.upper, bool(result.warnings), row.method, result.n


def interval_row(case: Case, runs: int, *, parallel: bool = True) -> Row:
    results = repeat(partial(_interval, case), runs, f"{case.name} {case.asked}", parallel=parallel)
    lower, upper, warned, methods, counts = map(np.array, zip(*results, strict=True))
    covered, bounded = (lower <= case.truth) & (case.truth <= upper), np.isfinite(upper - lower)
    return {
        **case.labels,
        "runs": len(results),
        "covered": percent(covered.mean()),
        "bounded": percent(bounded.mean()),
        "missed_unwarned": percent(np.mean(~covered & ~warned)),
        "open_or_warned": percent(np.mean(~bounded | warned)),
        "taken_for_dependent": percent(np.mean(methods == "steady")),
        "median_n": round(np.median(counts)),
    }


def plain() -> list[Case]:
    """List limits that are plainly met, each followed by its mirror, which plainly is not."""
    met = [
        ("load test, ramps of 10%, 45,000 rows", partial(shapes.load_test, 45_000, 0.1), 99, 1000),
        ("load test, ramps of 10%, 9,000 rows", partial(shapes.load_test, 9000, 0.1), 99, 1000),
        ("load test, ramps of 20%, 8,000 rows", partial(shapes.load_test, 8000, 0.2), 95, 500),
        ("a 5% wander, 49,000 rows", partial(shapes.wandering, 49_000, 0.05), 99, 1000),
        ("0.35 ms with slow spells, 4,096 rows", partial(shapes.slow_spells, 4096), 95, 100),
        ("a daily cycle, 20,000 rows", partial(shapes.daily_cycle, 20_000), 99, 1000),
        ("a release that doubles it halfway", partial(shapes.deployed, 10_000, 2, 0.5), 95, 500),
        ("load in six stages, 12,000 rows", partial(shapes.stages, 12_000), 99, 500),
        ("a cold cache, 5,000 rows", partial(shapes.cold_cache, 5000), 95, 1000),
        ("a 30% wander, 3,000 rows", partial(shapes.wandering, 3000, 0.3), 90, 2000),
    ]
    return [
        Case(name, source, f"p{level} {relation} {limit}")
        for name, source, level, limit in met
        for relation in "<>"
    ]


def finished(process: Process, n: int, p: float) -> Case:
    asked = f"p{100 * p:g} < {process.quantile(p):.7g}"
    return Case(f"{process.name}, {n:,} rows", partial(shapes.first, process, n), asked)


def _timed(process: Process, p: float) -> Case:
    """With --allow-drift a sampler is judged stretch by stretch at every check, as a timing is."""
    asked, options = f"p{100 * p:g} < {process.quantile(p):.7g}", {"max_samples": 10_000}
    return Case(
        process.name, process.sampler, asked, options={**options, "allow_drift": True}, live=True
    )


def _volatile(n: int, memory: float, share: float, rng: np.random.Generator) -> Any:
    """Return lognormal values, with this share of their logarithm's variance in a slow level."""
    level = math.sqrt(share) * shapes.wander(n, memory, rng)
    return np.exp(level + math.sqrt(1 - share) * rng.standard_normal(n))


def at_the_truth() -> list[Case]:
    """List limits at the true quantile, where any verdict is wrong."""
    lognormal, garch = processes.LOGNORMAL.quantile, partial(shapes.garch, 2500)
    wild = {"alpha": 0.15, "beta": 0.8}
    return [
        finished(processes.EXPONENTIAL, 10_000, 0.99),
        finished(processes.NORMAL, 500, 0.5),
        *(finished(ar1(phi), 20_000, p) for phi in (0.9, 0.99, 0.999) for p in (0.5, 0.99)),
        *(finished(mm1(load), 20_000, p) for load in (0.8, 0.9, 0.95) for p in (0.5, 0.99)),
        *(finished(process, 2000, 0.95) for process in (ar1(0.999), mm1(0.95))),
        Case("GARCH, 2,500 rows", garch, f"p1 > {shapes.garch_tail(0.01)[0]:.5g}"),
        Case(
            "GARCH 0.15 and 0.8, 2,500 rows",
            partial(garch, **wild),
            f"p5 > {shapes.garch_tail(0.05, **wild)[0]:.5g}",
        ),
        *(
            Case(
                "a slow level under noise",
                partial(_volatile, 10_000, 100, 0.25),
                f"p{p} < {limit:.7g}",
            )
            for p, limit in ((90, lognormal(0.9)), (99, lognormal(0.99)))
        ),
        *(
            Case(
                f"a level that forgets over 1,000 values, {n:,} rows",
                partial(_volatile, n, 1000, 0.8),
                f"p95 < {lognormal(0.95):.7g}",
            )
            for n in (2000, 10_000)
        ),
        *(_timed(process, 0.95) for process in (ar1(0.9), ar1(0.99), mm1(0.9), mm1(0.95))),
    ]


def _one_a_call(draw: Callable[..., Any], rng: np.random.Generator) -> float:
    return float(draw(1, rng)[0])


def never_to_pass() -> list[Case]:
    """List false means, and values that will pass any limit in the end."""
    jumps, rare_flags = shapes.rare_jumps, partial(shapes.flags, chance=0.0002)
    capped = {"max_samples": 30_000}
    return [
        Case("1 in 1,000 is 200 times as large", jumps, "mean < 1.3", live=True),
        Case(
            "1 in 500 is 100 times as large",
            partial(jumps, chance=0.002, factor=100),
            "mean < 1.3",
            live=True,
        ),
        Case("5,000 zeros", _zeros, "mean < 0.0001"),
        Case("flags of chance 0.0002, 5,000 rows", partial(rare_flags, 5000), "mean < 0.0001"),
        Case("flags of chance 0.0002", rare_flags, "mean < 0.0001", options=capped, live=True),
        Case("outages, 1.2% of 20,000 rows", partial(shapes.outages, 20_000), "p99 < 50"),
        Case("a leak", partial(shapes.leak, 10_000, 1), "p95 < 1000"),
        Case("a leak that speeds up", partial(shapes.leak, 10_000, 4), "p95 < 1000"),
        Case("a leak in the tail alone", partial(shapes.tail_leak, 20_000), "p99 < 10000"),
        Case("M/M/1 1.05, 20,000 rows", partial(shapes.first, mm1(1.05), 20_000), "p95 < 100000"),
        Case("M/M/1 1.05, 3,000 rows", partial(shapes.first, mm1(1.05), 3000), "p50 < 100000"),
        Case("M/M/1 1.2, 2,000 rows", partial(shapes.first, mm1(1.2), 2000), "p95 < 100000"),
        Case("M/M/1 1.05", mm1(1.05).sampler, "p95 < 100000", options=capped, live=True),
        Case(
            "a slow leak", shapes.slow_leak, "p95 < 200", options={"max_samples": 1500}, live=True
        ),
        Case(
            "1 in 50 is 100 times as large, a value a call",
            partial(_one_a_call, partial(jumps, chance=0.02, factor=100)),
            "mean < 2",
            options={"max_samples": 400},
            live=True,
        ),
        Case("a random walk", shapes.random_walk, "p95 < 100000", options=capped, live=True),
    ]


def _zeros(rng: np.random.Generator) -> Any:
    return np.zeros(5000)


@cache
def _load_test_p99() -> float:
    rng = np.random.default_rng(0)
    runs = [shapes.load_test(45_000, 0.1, rng) for _ in range(40)]
    return float(np.quantile(np.concatenate(runs), 0.99))


def _draws(method: str, parameters: Sequence[float], size: int, rng: np.random.Generator) -> Any:
    return getattr(rng, method)(*parameters, size=size)


def bounded() -> list[Case]:
    """List intervals that should hold, and two that should be open or warned of."""
    garch, width = partial(shapes.garch, 2500), {"rel_width": 0.1}

    def called(name: str, truth: float, method: str, *parameters: float) -> Case:
        sampler = partial(_one_a_call, partial(_draws, method, parameters))
        return Case(f"{name}, a value a call", sampler, "mean", truth, width, live=True)

    return [
        Case(
            "load test, 45,000 rows",
            partial(shapes.load_test, 45_000, 0.1),
            "p99",
            _load_test_p99(),
        ),
        Case("GARCH, 2,500 rows", garch, "p1", shapes.garch_tail(0.01)[0]),
        Case("GARCH, 2,500 rows", garch, "es2.5", shapes.garch_tail(0.025)[1]),
        called("beta(30, 20)", 0.6, "beta", 30, 20),
        called("normal(10, 1)", 10, "normal", 10, 1),
        called("uniform(8, 12)", 10, "uniform", 8, 12),
        called("gamma(25)", 25, "gamma", 25),
        called("lognormal(0, 0.15)", math.exp(0.15**2 / 2), "lognormal", 0, 0.15),
        Case(
            "1 in 1,000 is 200 times as large",
            shapes.rare_jumps,
            "mean",
            1.199 * _LOGNORMAL_MEAN,
            width,
            live=True,
        ),
        *(
            Case(
                f"1% claims, σ {sigma}",
                partial(shapes.claims, 200_000, sigma),
                "mean",
                0.01 * math.exp(sigma**2 / 2),
            )
            for sigma in (1.5, 2)
        ),
        Case(
            "lognormal σ 2, 5,000 rows",
            partial(_draws, "lognormal", (0, 2), 5000),
            "mean",
            math.exp(2),
        ),
        *(
            Case(f"Pareto 1.5, {n:,} rows", partial(_draws, "pareto", (1.5,), n), "mean", 2.0)
            for n in (2000, 50_000)
        ),
    ]


def independent() -> list[Case]:
    """List independent values, which should seldom be taken for dependent."""
    return [
        Case(f"{name}, {n:,} rows", partial(_draws, method, parameters, n), "p50", truth)
        for name, method, parameters, truth in (
            ("t(6)", "standard_t", (6,), 0),
            ("Poisson(2)", "poisson", (2,), 2),
        )
        for n in (200, 2500, 20_000)
    ]


def tables(runs: int) -> dict[str, Iterator[Row]]:
    few = min(runs, _MOST_RUNS)
    return {
        "verdicts_plain": (verdict_row(case, few) for case in plain()),
        "verdicts_false": (verdict_row(case, few) for case in never_to_pass()),
        "verdicts_at_the_truth": (verdict_row(case, few) for case in at_the_truth()),
        "verdicts_intervals": (interval_row(case, runs) for case in (*bounded(), *independent())),
    }
