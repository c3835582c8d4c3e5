"""How often an assertion or a confidence sequence is wrong."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from statistics import fmean
from typing import Any

import numpy as np

import quantest
from calibration.harness import Cell, Row, percent, repeat, table
from calibration.processes import CHUNK, EXPONENTIAL, HEAVY, NORMAL, POISSON, Process, mm1
from quantest.core.levels import label
from quantest.core.schedule import next_check
from quantest.request.assertions import joint_verdict
from quantest.stats.sequence import anytime_ranks, early_tuning

Options = Mapping[str, Any]


def shown(options: Options) -> str:
    return ", ".join(f"{key}={value}" for key, value in options.items())


def _run(processes: Sequence[Process], seed: int, **options: Any) -> quantest.Result:
    run = quantest.estimate if len(processes) == 1 else quantest.compare
    return run(*(process.sampler for process in processes), seed=seed, **options)


@dataclass(frozen=True)
class Gate:
    """Assertions, as (level, text), on one process or on two that are compared."""

    processes: tuple[Process, ...]
    assertions: tuple[tuple[float, str], ...]
    options: Options = field(default_factory=dict)

    @property
    def labels(self) -> Row:
        return {
            "process": " and ".join(dict.fromkeys(process.name for process in self.processes)),
            "assertions": ", ".join(f"`{text}`" for _, text in self.assertions),
            "options": shown(self.options),
        }


def at_truth(process: Process, *levels: float, times: float = 1, **options: Any) -> Gate:
    texts = [f"{label(p)} < {times * process.quantile(p):.7g}" for p in levels]
    return Gate((process,), tuple(zip(levels, texts, strict=True)), options)


def _one_gate(gate: Gate, seed: int) -> tuple[list[str], int]:
    levels, texts = zip(*gate.assertions, strict=True)
    result = _run(gate.processes, seed, p=levels, assertions=texts, **gate.options)
    return [each.verdict for each in result.assertions], result.n


def verdicts(gate: Gate, runs: int, *, parallel: bool = True) -> tuple[Counter[str], float]:
    """The share of runs with each verdict, and the mean n.

    With several assertions a run passes if all do, and fails if any does.
    """
    return _shares(_results(gate, runs, parallel=parallel))


def _results(gate: Gate, runs: int, *, parallel: bool = True) -> list[tuple[list[str], int]]:
    return repeat(
        partial(_one_gate, gate), runs, " | ".join(gate.labels.values()), parallel=parallel
    )


def _shares(results: Sequence[tuple[list[str], int]]) -> tuple[Counter[str], float]:
    counts = Counter(joint_verdict(each) for each, _ in results)
    shares = Counter({verdict: count / len(results) for verdict, count in counts.items()})
    return shares, fmean(n for _, n in results)


def gate_table(gates: Sequence[Gate], runs: int) -> Iterator[Row]:
    for gate in gates:
        shares, mean_n = _shares(results := _results(gate, runs))
        found = {verdict: percent(shares[verdict]) for verdict in ("pass", "fail", "undecided")}
        yield {**gate.labels, "runs": len(results), **found, "mean_n": round(mean_n)}


def always_held(process: Process, p: float, ranks: np.ndarray, runs: int) -> float:
    """The share of runs whose interval holds the truth at every n, given the ranks for each n."""
    truth, (lower, upper) = process.quantile(p), ranks.T

    def held(seed: int) -> bool:
        chunks = process.sampler(np.random.default_rng(seed))
        values = np.concatenate(list(islice(chunks, 1 + len(ranks) // CHUNK)))[: len(ranks)]
        # The value of rank r is at most the truth exactly when r values are.
        through, below = (values <= truth).cumsum(), (values < truth).cumsum()
        return bool((through >= lower).all() and (below < upper).all())

    return fmean(repeat(held, runs, f"{process.name} {p} every n", parallel=False))


def sequence(p: float, length: int) -> np.ndarray:
    return np.array([anytime_ranks(n, p, early_tuning(p), 0.05) for n in range(1, length + 1)])


def chance_always_held(p: float, ranks: np.ndarray) -> float:
    """Exact for continuous values: follows the count below the truth, dropping paths that miss."""
    alive, first = np.ones(1), 0
    for lower, upper in ranks:
        start = max(first, lower)
        alive, first = np.convolve(alive, [1 - p, p])[start - first : upper - first], start
    return float(alive.sum())


def _at_checks_only(ranks: np.ndarray) -> np.ndarray:
    """Unbounded except at the points where the loop can check."""
    sparse = np.array([(0, n + 1) for n in range(1, len(ranks) + 1)])
    n = 0
    while (n := next_check(n)) <= len(ranks):
        sparse[n - 1] = ranks[n - 1]
    return sparse


def _sequence_table(runs: int, length: int = 100_000) -> Iterator[Row]:
    for p in (0.05, 0.5, 0.99):
        ranks = sequence(p, length)
        yield {
            "p": p,
            "up_to_n": length,
            "held_at_checks": percent(always_held(EXPONENTIAL, p, _at_checks_only(ranks), runs)),
            "held_at_every_n": percent(always_held(EXPONENTIAL, p, ranks, runs)),
            "exact_at_every_n": percent(chance_always_held(p, ranks)),
            "poisson_at_every_n": percent(always_held(POISSON, p, ranks, runs)),
        }


QUEUE = mm1(0.75)
AT_THE_LIMIT = (
    at_truth(EXPONENTIAL, 0.5),
    at_truth(EXPONENTIAL, 0.99),
    at_truth(EXPONENTIAL, 0.99, n=5000),
    at_truth(EXPONENTIAL, 0.5, 0.9, 0.99),
    at_truth(QUEUE, 0.5),
    at_truth(QUEUE, 0.99, max_samples=10**6),
    at_truth(QUEUE, 0.5, 0.9),
    at_truth(mm1(0.9), 0.5, n=300),
)
AWAY_FROM_IT = (
    at_truth(EXPONENTIAL, 0.99, times=1.2),
    Gate((POISSON,), ((0.5, "p50 <= 2"),)),
    Gate((POISSON,), ((0.5, "p50 < 2"),)),
)
ANYTIME = tuple(
    Cell(process, p, {"method": "anytime", **options})
    for process, p, options in (
        (NORMAL, 0.5, {"n": 1000}),
        (EXPONENTIAL, 0.99, {"n": 10_000}),
        (EXPONENTIAL, 0.5, {"rel_width": 0.05}),
        (EXPONENTIAL, 0.99, {"width": 1.0}),
        (HEAVY, 0.99, {"width": 50.0}),
    )
)


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {
        "assertions": gate_table((*AT_THE_LIMIT, *AWAY_FROM_IT), runs),
        "anytime_throughout": _sequence_table(runs),
        "anytime": table(ANYTIME, runs),
    }
