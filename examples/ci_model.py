"""Three versions of a service whose p99 latency must stay under 250 ms. ci_gate.sh judges them.

    quantest run examples/ci_model.py:good --assert 'p99 < 250'

Or judge one version against another:

    quantest compare examples/ci_model.py:good examples/ci_model.py:bad --p 0.5,0.99
"""

import math
from statistics import NormalDist

SPREAD = 0.5


def _latency(n, rng, p99):
    log_median = math.log(p99) - SPREAD * NormalDist().inv_cdf(0.99)
    return {"ms": rng.lognormal(log_median, SPREAD, n)}


def good(n, rng):
    return _latency(n, rng, p99=200)


def bad(n, rng):
    return _latency(n, rng, p99=300)


def borderline(n, rng):
    return _latency(n, rng, p99=250)
