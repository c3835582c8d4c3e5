"""An autoregressive series: each value is mostly the one before it.

    quantest run examples/ar1.py:series --p 0.95 --width 0.1

The values are standard normal, so the true p95 is 1.645. A method that takes them for
independent stops far too soon, and is warned:

    quantest run examples/ar1.py:series --p 0.95 --width 0.1 --method binomial
"""

import math
import random


def series(phi=0.9):
    """One value at a time, from the global generator, which --seed seeds too."""
    value = random.gauss(0, 1)
    while True:
        yield value
        value = phi * value + random.gauss(0, math.sqrt(1 - phi**2))
