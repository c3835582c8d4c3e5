"""Waiting times in an M/M/1 queue: one long run of strongly correlated values.

    quantest run examples/mm1.py:waits --p 0.5,0.95 --rel-width 5%

The true quantile is ln(load / (1 − p)) / (1 − load).
"""

import numpy as np

CUSTOMERS = 16_384


def waits(rng, load=0.8):
    """A generator is one continuing process, so the queue carries over between yields."""
    wait = 0.0
    while True:
        # Lindley's recursion, wait = max(0, wait + service − gap), for many customers at once.
        walk = np.cumsum(rng.exponential(size=CUSTOMERS) - rng.exponential(1 / load, CUSTOMERS))
        block = walk - np.minimum(np.minimum.accumulate(walk), -wait)
        wait = block[-1]
        yield block
