"""The rare method beside OpenTURNS: the calls, width and coverage of a chance of failure."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from calibration.harness import repeat
from calibration.reliability import CHALLENGE, Problem
from calibration.suites import reliability

RUNS = 100
# Calls in each step of a peer. With these, it spends about as many as rare on most problems.
NAIS_STEP, SUBSET_STEP = 1000, 2000
BLOCK = 10  # Calls at once. Subset sampling gives the same as with 1, but not with a whole step.
NAIS_KEPT = 0.25  # The share of a step that the next is fitted to, as OpenTURNS has by default
NAIS_MOST_INPUTS = 10  # With RP54's 20, its first run had not ended after minutes.
MOST_CALLS = 100_000  # A peer that has not reached the tail by then is stopped.


class Run(NamedTuple):
    calls: int
    width: float
    covered: bool


class GivenNormals:
    """Stands in for the generator of a problem that makes one draw, at a peer's inputs."""

    def __init__(self, normals: Any) -> None:
        self._normals = np.asarray(normals)

    def normal(self, size: tuple[int, int]) -> Any:
        has_two_inputs = self._normals.shape[1] == 2  # Those problems draw a row for each input.
        return self._normals.T if has_two_inputs else self._normals

    def exponential(self, size: tuple[int, int]) -> Any:
        return -log_ndtr(-self.normal(size))


def ours(problem: Problem, seed: int, **options: Any) -> Run:
    run = reliability.one_run(problem, False, options, seed)
    return Run(run.calls, run.width, run.covered)


def peer(
    algorithm: str, step: int, arguments: tuple[float, ...], problem: Problem, seed: int
) -> Run:
    """Run one of OpenTURNS's algorithms. A run that fails does not cover."""
    import openturns as ot

    sizes = []

    def margins(normals: Any) -> Any:
        sizes.append(len(normals))
        if sum(sizes) > MOST_CALLS:
            raise RuntimeError("Too many calls")
        return problem.margin(len(normals), GivenNormals(normals))[:, None]

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed % (1 << 31))
    function = ot.PythonFunction(problem.inputs, 1, func_sample=margins)
    margin = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(problem.inputs)))
    simulation = getattr(ot, algorithm)(ot.ThresholdEvent(margin, ot.Less(), 0.0), *arguments)
    simulation.setMaximumOuterSampling(step // BLOCK)
    simulation.setBlockSize(BLOCK)
    try:
        simulation.run()
    except RuntimeError, TypeError:
        return Run(sum(sizes), math.inf, False)
    result = simulation.getResult()
    error, width = (
        result.getProbabilityEstimate() - problem.chance,
        result.getConfidenceLength(0.95),
    )
    return Run(sum(sizes), width, abs(error) <= width / 2)


METHODS: dict[str, Callable[[Problem, int], Run]] = {
    "rare": ours,
    "rare -n 3000": partial(ours, n=3000),
    "NAIS": partial(peer, "NAIS", NAIS_STEP, (NAIS_KEPT,)),
    "Subset sampling": partial(peer, "SubsetSampling", SUBSET_STEP, ()),
}


def cell(name: str, problem: Problem) -> str:
    """Give the median calls, the median half-width over the true chance, and the coverage."""
    if name == "NAIS" and problem.inputs > NAIS_MOST_INPUTS:
        return "not run"
    # The seeds are those of the calibration, so rare's figures are the same as there.
    runs = repeat(partial(METHODS[name], problem), RUNS, f"{problem.name} False")
    half = median(run.width for run in runs) / 2 / problem.chance
    covered = fmean(run.covered for run in runs)
    return f"{median(run.calls for run in runs):,.0f}, ±{half:.0%}, {covered:.0%}"


def notes(scratch: Path) -> Iterator[str]:
    names = list(METHODS) if find_spec("openturns") else list(METHODS)[:2]
    yield f"| Problem | Chance | {' | '.join(names)} |"
    yield f"|---|--:|{'--:|' * len(names)}"
    for problem in CHALLENGE:
        cells = " | ".join(cell(name, problem) for name in names)
        yield f"| {problem.name} | {problem.chance:.1e} | {cells} |"
