"""The stochastic method: the 1971 paper's Tables 6 to 8, the adaptive gain, and coverage."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import chain, islice

import numpy as np

from calibration.harness import Cell, Row, repeat, table
from calibration.processes import CHUNK, EXPONENTIAL, HEAVY, NORMAL, Process
from quantest.core.interval import IntervalRequest
from quantest.methods.base import EstimatorConfig
from quantest.methods.stochastic import METHOD

BLOCK = 700
START = 3 * BLOCK  # The paper's m leaves out the three maxima that start the recursion.
LONG_RUN = 420_000
SIZES = (4200, 5600, 7000, 8400, 9800, 11200, 12600, 14000, 16800, 19600, 28000, 42000)


@dataclass(frozen=True)
class Published:
    """A table's four columns, each with a figure for every one of ``SIZES``, times ``scale``."""

    title: str
    process: Process
    p: float
    scale: int
    plain_means: str
    plain_sds: str
    jackknifed_means: str
    jackknifed_sds: str


TABLES = (
    Published(
        "Table 6",
        EXPONENTIAL,
        0.001,
        1000,
        "1.11 1.09 1.08 1.07 1.06 1.06 1.05 1.05 1.04 1.034 1.025 1.016",
        "0.65 0.58 0.53 0.50 0.47 0.45 0.43 0.42 0.40 0.378 0.344 0.310",
        "1.07 1.06 1.04 1.03 1.03 1.02 1.02 1.02 1.01 1.008 1.003 0.999",
        "0.95 0.81 0.73 0.67 0.62 0.58 0.55 0.53 0.49 0.456 0.400 0.346",
    ),
    Published(
        "Table 7",
        EXPONENTIAL,
        0.999,
        1,
        "6.962 6.957 6.949 6.946 6.942 6.940 6.936 6.934 6.933 6.929 6.923 6.920",
        "0.640 0.569 0.522 0.488 0.461 0.440 0.423 0.406 0.386 0.365 0.326 0.294",
        "6.946 6.942 6.931 6.929 6.926 6.923 6.920 6.919 6.919 6.916 6.912 6.912",
        "0.970 0.825 0.736 0.670 0.619 0.581 0.548 0.520 0.481 0.448 0.384 0.332",
    ),
    Published(
        "Table 8",
        HEAVY,
        0.999,
        1,
        "1233 1217 1197 1180 1163 1148 1137 1127 1112 1103 1077 1055",
        "1375 1233 1195 1042 872 802 738 753 685 698 624 494",
        "1048 1196 1076 1126 1063 1076 1052 1060 1048 1042 1025 1016",
        "2902 1729 2416 1412 1422 1078 1082 1123 872 828 747 551",
    ),
)


def estimates(
    process: Process,
    p: float,
    counts: Sequence[int],
    variants: Sequence[Mapping[str, object]],
    seed: int,
) -> list[list[float]]:
    """By [variant, count]: what one section in blocks of 700 gives from so many values."""
    chunks = islice(process.sampler(np.random.default_rng(seed)), -(-counts[-1] // CHUNK))
    pieces = np.split(np.concatenate(list(chunks)), counts)[:-1]
    found: list[list[float]] = []
    for variant in variants:
        settings = METHOD.resolve({"block": BLOCK, "sections": 1, **variant})
        estimator = METHOD.build(EstimatorConfig((Fraction(str(p)),), settings))
        found.append([])
        for piece in pieces:
            estimator.feed(piece, {})
            found[-1].append(estimator.intervals(IntervalRequest(0.05, 0.05))[0].estimate)
    return found


def beside_the_paper(paper: Published, runs: int) -> Iterator[Row]:
    variants = [{"gain": "fixed"}, {"gain": "fixed", "jackknife": True}]
    run = partial(estimates, paper.process, paper.p, [m + START for m in SIZES], variants)
    found = paper.scale * np.array(repeat(run, runs, paper.title))
    published = {
        "plain": (paper.plain_means, paper.plain_sds),
        "jackknifed": (paper.jackknifed_means, paper.jackknifed_sds),
    }
    for variant, (name, (means, sds)) in enumerate(published.items()):
        for place, m in enumerate(SIZES):
            ours = found[:, variant, place]
            yield {
                "table": paper.title,
                "process": paper.process.name,
                "p": paper.p,
                "truth": round(paper.scale * paper.process.quantile(paper.p), 3),
                "estimate": name,
                "m": m,
                "n": m + START,
                "runs": ours.size,
                "paper_mean": means.split()[place],
                "mean": round(ours.mean(), 3),
                "standard_error": round(ours.std(ddof=1) / math.sqrt(ours.size), 3),
                "paper_sd": sds.split()[place],
                "sd": round(ours.std(ddof=1), 3),
            }


def gains(runs: int) -> Iterator[Row]:
    """Compare the two gains on one section of exponential values, at p = 0.999."""
    names = ("adaptive", "fixed")
    run = partial(estimates, EXPONENTIAL, 0.999, [LONG_RUN], [{"gain": name} for name in names])
    found = np.array(repeat(run, runs, "gains"))[:, :, 0]
    for name, column in zip(names, found.T, strict=True):
        mean, sd = round(column.mean(), 3), round(column.std(ddof=1), 3)
        yield {"gain": name, "n": LONG_RUN, "runs": column.size, "mean": mean, "sd": sd}


def cells() -> Iterator[Cell]:
    def cell(process: Process, p: float, **options: object) -> Cell:
        return Cell(process, p, {"method": "stochastic", **options})

    yield cell(HEAVY, 0.99, n=1000)
    yield cell(NORMAL, 0.5, n=1100)
    yield cell(HEAVY, 0.99, n=80_000)
    yield cell(EXPONENTIAL, 0.05, n=16_000)
    yield cell(EXPONENTIAL, 0.999, n=800_000)
    yield cell(NORMAL, 0.5, width=0.08)
    yield cell(EXPONENTIAL, 0.95, rel_width=0.03)
    yield cell(HEAVY, 0.95, rel_width=0.1)
    for settings in ({"jackknife": True}, {"gain": "fixed"}, {"block": 1}):
        yield cell(HEAVY, 0.95, n=20_000, settings=settings)


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {
        "stochastic": table(cells(), runs),
        "stochastic_gain": gains(runs),
        "stochastic_paper": chain(*(beside_the_paper(paper, 10 * runs) for paper in TABLES)),
    }
