"""Comparisons: how often a gate is right, whether a contrast is covered, and what pairing saves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

import quantest
from calibration import replications
from calibration.harness import Row, percent, repeat
from calibration.processes import CHUNK, EXPONENTIAL, HEAVY, POISSON, Process, ar1, mm1, moved
from calibration.suites.decisions import Gate, Options, gate_table, shown


def _project(first: float, rng: np.random.Generator) -> Iterator[Any]:
    while True:
        yield np.array([first, 1, 1]) @ rng.standard_exponential((3, CHUNK))


def _project_quantile(first: float, p: float) -> float:
    def below(x: float) -> float:
        return integrate.quad(lambda t: t * math.exp(-t) * -math.expm1((t - x) / first), 0, x)[0]

    return optimize.brentq(lambda x: below(x) - p, 1e-9, 99)


def project(first: float) -> Process:
    """Three exponential tasks in a row. The first has this mean, and the others 1."""
    sampler, quantile = partial(_project, first), partial(_project_quantile, first)
    return Process(f"tasks({first:g})", sampler, quantile, replications.no_variance)


def _with_own_generator(sampler: Any, rng: np.random.Generator) -> Any:
    return sampler(rng=rng.spawn(1)[0])


def _stream_with_own_generator(sampler: Any, rng: np.random.Generator) -> Iterator[Any]:
    yield from _with_own_generator(sampler, rng)


def unshared(process: Process, *, stream: bool = True) -> Process:
    """It shares no random number with a process that has the same seed."""
    own = _stream_with_own_generator if stream else _with_own_generator
    return replace(process, name=f"{process.name}, unshared", sampler=partial(own, process.sampler))


def _lognormal(scale: float, tick: float, rng: np.random.Generator) -> Iterator[Any]:
    while True:
        values = 100 * abs(scale) * np.exp(math.copysign(0.5, scale) * rng.normal(size=CHUNK))
        yield np.ceil(values / tick) * tick if tick else values


def _lognormal_quantile(scale: float, tick: float, p: float) -> float:
    value = stats.lognorm(0.5, scale=100 * abs(scale)).ppf(p)
    return math.ceil(value / tick) * tick if tick else value


def latency(name: str, scale: float = 1.0, tick: float = 0.0) -> Process:
    """Lognormal, rounded up to a ``tick``. A negative ``scale`` makes it antithetic."""
    quantile = partial(_lognormal_quantile, scale, tick)
    return Process(name, partial(_lognormal, scale, tick), quantile, replications.no_variance)


def start(scale: float, between: float = 0.03) -> Process:
    name = "start(500)" if scale == 1 else f"start(500) × {scale:g}"
    if between != 0.03:
        name += ", uneven"
    return replications.lognormal(name, between, 0.05, (500, 500), scale=100 * scale)


@dataclass(frozen=True)
class Pair:
    a: Process
    b: Process
    p: float
    options: Options

    @property
    def name(self) -> str:
        return f"{self.a.name} | {self.b.name} | {self.p:g} | {shown(self.options)}"


@dataclass(frozen=True)
class Measured:
    """``saving`` is the median of (unpaired width / paired width)², for the difference."""

    runs: int
    difference: float
    ratio: float
    bounded: float
    mean_n: float
    saving: float


def _one_pair(pair: Pair, a: float, b: float, seed: int) -> tuple[bool, bool, bool, int, float]:
    result = quantest.compare(pair.a.sampler, pair.b.sampler, p=pair.p, seed=seed, **pair.options)
    diff, ratio = result.differences[0].diff, result.differences[0].ratio
    bounded = np.isfinite([diff.lower, diff.upper, ratio.lower, ratio.upper]).all()
    unpaired = math.hypot(*(row.upper - row.lower for row in result.quantiles))
    saving = (unpaired / (diff.upper - diff.lower)) ** 2 if bounded and unpaired else math.nan
    covered = diff.lower <= b - a <= diff.upper, ratio.lower <= b / a <= ratio.upper
    return *covered, bounded, result.n, saving


def contrasts(pair: Pair, runs: int, *, parallel: bool = True) -> Measured:
    run = partial(_one_pair, pair, pair.a.quantile(pair.p), pair.b.quantile(pair.p))
    results = np.array(repeat(run, runs, pair.name, parallel=parallel))
    savings = results[:, -1][np.isfinite(results[:, -1])]
    saving = np.median(savings) if savings.size else math.nan
    return Measured(len(results), *results[:, :-1].mean(axis=0), saving)


def _pair_table(pairs: Sequence[Pair], runs: int) -> Iterator[Row]:
    for pair in pairs:
        found = contrasts(pair, runs)
        yield {
            "a": pair.a.name,
            "b": pair.b.name,
            "p": pair.p,
            "options": shown(pair.options),
            "runs": found.runs,
            "difference_covered": percent(found.difference),
            "ratio_covered": percent(found.ratio),
            "bounded": percent(found.bounded),
            "mean_n": round(found.mean_n),
            "saving": round(found.saving, 1) if pair.options.get("paired") else "",
        }


def _apart_and_paired(gates: Sequence[Gate]) -> list[Gate]:
    return [each for gate in gates for each in (gate, replace(gate, options={"paired": True}))]


def _gate(text: str, level: float, *processes: Process, **options: Any) -> Gate:
    return Gate(processes, ((level, text),), options)


def _paired(a: Process, b: Process, p: float, **options: Any) -> Pair:
    return Pair(a, b, p, {"paired": True, **options})


SERIES = moved(ar1(0.9), shift=10)
QUEUE, BUSIER = mm1(0.8), mm1(0.81)
_AT_THE_LIMIT = project(1.1).quantile(0.9) / project(1).quantile(0.9)
GATES = (
    *(_gate("ratio(p50) < 1.02", 0.5, start(1), start(scale)) for scale in (1, 1.05, 1.02)),
    _gate("ratio(p99) < 1.05", 0.99, EXPONENTIAL, EXPONENTIAL),
    _gate("ratio(p99) < 1.05", 0.99, EXPONENTIAL, moved(EXPONENTIAL, 1.05)),
    _gate(f"ratio(p90) < {_AT_THE_LIMIT:.7g}", 0.9, project(1), project(1.1), paired=True),
)
PAIRS = (
    Pair(EXPONENTIAL, moved(EXPONENTIAL, 1.3), 0.5, {"n": 30}),
    Pair(EXPONENTIAL, moved(EXPONENTIAL, 1.3), 0.99, {"n": 1000}),
    Pair(EXPONENTIAL, moved(EXPONENTIAL, 1.3), 0.99, {"rel_width": 0.1}),
    Pair(HEAVY, EXPONENTIAL, 0.99, {"n": 2000}),
    Pair(POISSON, moved(POISSON, shift=1), 0.95, {"n": 2000}),
    Pair(SERIES, moved(SERIES, 1.1), 0.5, {"n": 10_000}),
    Pair(SERIES, moved(SERIES, 1.1), 0.99, {"n": 50_000}),
    Pair(SERIES, moved(SERIES, 1.1), 0.95, {"width": 0.2}),
)
PAIRED = (
    _paired(project(1), project(1.1), 0.5, n=100),
    _paired(project(1), project(1.1), 0.95, n=10_000),
    _paired(project(1), project(1.1), 0.99, n=1000),
    _paired(project(1), project(1.1), 0.999, n=20_000),
    _paired(project(1), project(2), 0.9, rel_width=0.1),
    _paired(EXPONENTIAL, moved(EXPONENTIAL, 1.03), 0.95, n=10_000),
    _paired(QUEUE, BUSIER, 0.9, n=200_000),
    _paired(QUEUE, BUSIER, 0.9, n=20_000),
    _paired(QUEUE, mm1(0.82), 0.9, n=200_000),
    _paired(QUEUE, mm1(0.83), 0.5, n=50_000),
    _paired(start(1), start(1.02, 0.035), 0.9, replications=20),
    _paired(start(1), start(1.02, 0.035), 0.5, replications=5),
    _paired(latency("whole ms", 1, 1), latency("whole ms × 1.033", 1.033, 1), 0.9, n=2000),
    _paired(latency("lognormal"), latency("antithetic × 1.05", -1.05), 0.5, n=1000),
    _paired(EXPONENTIAL, unshared(EXPONENTIAL), 0.5, n=30),
    _paired(EXPONENTIAL, unshared(HEAVY), 0.99, n=2000),
    _paired(SERIES, unshared(SERIES), 0.5, n=10_000),
    _paired(start(1), unshared(start(1.05), stream=False), 0.5, replications=10),
)
SAVINGS = (
    _gate("ratio(p95) < 1.06", 0.95, project(1), project(1.1)),
    _gate("ratio(p90) < 1.1", 0.9, QUEUE, BUSIER),
)
_SAVING_RUNS = 50  # The unpaired queue takes millions of values.


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {
        "gates": gate_table(GATES, runs),
        "contrasts": _pair_table((*PAIRS, *PAIRED), runs),
        "pairing": gate_table(_apart_and_paired(SAVINGS), min(runs, _SAVING_RUNS)),
    }
