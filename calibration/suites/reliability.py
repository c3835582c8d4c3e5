"""rare on reliability problems: its coverage and calls, to its default target and on a budget."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import quantest
from calibration import reliability, steered
from calibration.harness import Row, percent, repeat
from calibration.reliability import Problem

MOST_RUNS, MOST_SPLITTING_RUNS = 100, 40
BUDGET, BUDGET_INPUTS = 3000, 20
FALSE_CLAIM = "p99.9999 < 200"  # Of the shock, whose p99.9999 is 561
SHORTFALL_LEVEL = 0.999999
SHORTFALL_LAWS = {
    "normal": stats.norm(),
    "lognormal": stats.lognorm(1),
    "Pareto 2.5": stats.lomax(2.5),
}


class Run(NamedTuple):
    covered: bool
    bounded: bool
    calls: int
    width: float
    split: bool
    worse_unwarned: bool  # Worse than plain draws, without a word


def one_run(problem: Problem, as_quantile: bool, options: dict[str, Any], seed: int) -> Run:
    asked = {"p": problem.chance} if as_quantile else {"below": 0}
    result = quantest.estimate(problem.margin, method="rare", seed=seed, **asked, **options)
    [row] = result.quantiles + result.statistics
    return Run(
        covered=row.lower <= (0 if as_quantile else problem.chance) <= row.upper,
        bounded=row.upper - row.lower < math.inf if as_quantile else 0 < row.lower < row.upper < 1,
        calls=result.n,
        width=row.upper - row.lower,
        split=row.details["scheme"] == "splitting",
        worse_unwarned=row.effective_n < row.n and not result.warnings,
    )


def rows(group: str, problems: Sequence[Problem], runs: int, **options: Any) -> Iterator[Row]:
    """Yield a row for each problem's chance of failure, and one for the quantile at that chance."""
    for problem in problems:
        for as_quantile in (False, True):
            run = partial(one_run, problem, as_quantile, options)
            found = repeat(run, min(runs, problem.runs), f"{problem.name} {as_quantile}")
            half_width = median(each.width for each in found) / 2 / problem.chance
            yield {
                "group": group,
                "problem": problem.name,
                "inputs": problem.inputs,
                "chance": f"{problem.chance:.3e}",
                "asked": "quantile" if as_quantile else "probability",
                "runs": len(found),
                "covered": percent(fmean(each.covered for each in found)),
                "bounded": percent(fmean(each.bounded for each in found)),
                "split": percent(fmean(each.split for each in found)),
                "median_calls": round(median(each.calls for each in found)),
                "half_width": "" if as_quantile else percent(half_width),
                "runs_worse_than_plain_unwarned": sum(each.worse_unwarned for each in found),
            }


def to_the_target(runs: int) -> Iterator[Row]:
    yield from rows("held out", reliability.HELD_OUT, runs)
    yield from rows("tuning", reliability.TUNING, runs)


def on_a_budget(runs: int) -> Iterator[Row]:
    for group, problems in (("held out", reliability.HELD_OUT), ("tuning", reliability.TUNING)):
        few_inputs = [problem for problem in problems if problem.inputs <= BUDGET_INPUTS]
        yield from rows(group, few_inputs, runs, n=BUDGET)


def hard(runs: int) -> Iterator[Row]:
    yield from rows("hard", reliability.HARD, runs)
    yield from rows("beyond the method", [reliability.BEYOND_IT], runs)


def _passes(scheme: str, seed: int) -> bool:
    options = {"method": "rare", "settings": {"scheme": scheme}, "max_samples": 300_000}
    result = quantest.estimate(
        steered.SHOCK.sampler, p=0.999999, assertions=FALSE_CLAIM, seed=seed, **options
    )
    return result.assertions[0].verdict == "pass"


def false_passes(runs: int) -> Iterator[Row]:
    for scheme, most_runs in (("auto", MOST_RUNS), ("splitting", MOST_SPLITTING_RUNS)):
        passes = repeat(partial(_passes, scheme), min(runs, most_runs), f"shock {scheme}")
        yield {
            "claim": FALSE_CLAIM,
            "scheme": scheme,
            "runs": len(passes),
            "passed": percent(fmean(passes)),
        }


def _shortfall_bounds(law: Any, seed: int) -> tuple[float, float]:
    [row] = quantest.estimate(law, method="rare", es=SHORTFALL_LEVEL, seed=seed).statistics
    return row.lower, row.upper


def shortfalls(runs: int) -> Iterator[Row]:
    for name, law in SHORTFALL_LAWS.items():
        truth = law.expect(lb=law.ppf(SHORTFALL_LEVEL), conditional=True, epsabs=0)
        lower, upper = np.array(repeat(partial(_shortfall_bounds, law), runs, f"es {name}")).T
        yield {
            "law": name,
            "level": SHORTFALL_LEVEL,
            "runs": lower.size,
            "covered": percent(np.mean((lower <= truth) & (truth <= upper))),
            "bounded": percent(np.mean(upper < math.inf)),
        }


def tables(runs: int) -> dict[str, Iterable[Row]]:
    runs = min(runs, MOST_RUNS)
    return {
        "rare_reliability": to_the_target(runs),
        "rare_budget": on_a_budget(runs),
        "rare_shock": false_passes(runs),
        "rare_shortfall": shortfalls(runs),
        "rare_hard": hard(runs),
    }
