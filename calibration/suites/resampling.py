"""normal, sections, jackknife, bootstrap and --block, where each is at its weakest."""

import math
from collections.abc import Iterator
from functools import partial
from statistics import fmean

import quantest
from calibration.harness import Z_95, Cell, Row, percent, repeat, table
from calibration.processes import EXPONENTIAL, HEAVY, NORMAL, Process

P = 0.95
# Just above the n at which each method's own interval first stands alone at P.
TRUSTED = {"normal": 1100, "sections": 1700, "bootstrap": 22_000, "jackknife": 53_000}
FORMS = (
    ("normal", {}),
    ("sections", {}),
    ("sections", {"centre": "mean"}),
    ("jackknife", {}),
    ("bootstrap", {}),
    ("bootstrap", {"kind": "percentile"}),
)
SHORT_RUNS = (200, 1000, 5000)


def width_taking(process: Process, p: float, n: int) -> float:
    """The width of an ideal interval from n values, to two digits."""
    return float(f"{2 * Z_95 * math.sqrt(process.variance(p) / n):.2g}")


def cells() -> Iterator[Cell]:
    for method, n in TRUSTED.items():
        yield Cell(HEAVY, 0.99, {"method": method, "n": 400})
        yield Cell(NORMAL, 0.5, {"method": method, "n": n // 5})
        yield Cell(HEAVY, P, {"method": method, "n": n})
        for process in (EXPONENTIAL, HEAVY):
            yield Cell(process, P, {"method": method, "width": width_taking(process, P, n)})
    yield Cell(HEAVY, 0.99, {"block": 50, "n": 5000})
    yield Cell(EXPONENTIAL, 0.01, {"block": 50, "rel_width": 0.3})


def _holds(method: str, settings: dict[str, str], n: int, seed: int) -> tuple[bool, bool]:
    [row] = quantest.estimate(
        HEAVY.sampler, p=P, n=n, method=method, settings=settings, seed=seed
    ).quantiles
    own = row.details.get("unwidened", {"lower": row.lower, "upper": row.upper})
    truth = HEAVY.quantile(P)
    return own["lower"] <= truth <= own["upper"], row.lower <= truth <= row.upper


def textbook_table(runs: int) -> Iterator[Row]:
    """Yield the coverage of each textbook interval, and of the one reported, in short runs."""
    for method, settings in FORMS:
        name = ", ".join([method, *(f"{key}={value}" for key, value in settings.items())])
        for n in SHORT_RUNS:
            held = repeat(partial(_holds, method, settings, n), runs, f"{name} {n}")
            textbook, reported = (percent(fmean(column)) for column in zip(*held, strict=True))
            yield {
                "method": name,
                "process": HEAVY.name,
                "p": P,
                "n": n,
                "runs": len(held),
                "textbook_covered": textbook,
                "reported_covered": reported,
            }


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {"resampling": table(cells(), runs), "resampling_textbook": textbook_table(runs)}
