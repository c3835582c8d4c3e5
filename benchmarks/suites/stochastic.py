"""Sixteen tail levels of 31 columns by stochastic approximation, beside the sampler alone."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Comparison, python, quantest

BATCH = 1 << 15
SAMPLERS = {
    "serial correlations": "from examples.serial_correlation import coefficients\n"
    "def draw(n, rng): return coefficients(n, rng, length=40, lags=31)\n",
    "normals": "def draw(n, rng): return rng.standard_normal((n, 31))\n",
    "exponentials": "def draw(n, rng): return rng.standard_exponential((n, 31))\n",
}


def comparisons(scratch: Path) -> Iterator[Comparison]:
    for name, code in SAMPLERS.items():
        (sampler := scratch / "sampler.py").write_text(code)
        job = f"run {sampler}:draw --method stochastic --p tails --seed 1"
        bare = (
            f"import numpy\n{code}rng = numpy.random.default_rng(1)\n"
            f"for _ in range({10**7 // BATCH}): draw({BATCH}, rng)"
        )
        yield Comparison(
            f"`--p tails` of 31 {name}, 1e7 rows",
            quantest(f"{job} -n 1e7"),
            (python("the bare sampler", bare), quantest(f"{job} -n 1e6", name="itself, 1e6 rows")),
            goal="at most 3; memory within 10% of 1e6 rows",
            repeats=2,
        )
