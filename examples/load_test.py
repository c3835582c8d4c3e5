"""Prints a made-up load test as JMeter would save it. The server has slow spells.

Each endpoint's p99:

    python examples/load_test.py | quantest --column elapsed --by label --p 0.99
"""

import numpy as np

REQUESTS = 18_000
TYPICAL_MS = {"login": 90, "search": 140, "checkout": 210}

rng = np.random.default_rng(1)
print("timeStamp,elapsed,label,responseCode")
now, busy = 1_760_000_000_000, 0.0
for label in rng.choice(list(TYPICAL_MS), REQUESTS):
    now += round(rng.exponential(50))
    busy = 0.9 * busy + rng.normal(0, 0.08)
    print(f"{now},{TYPICAL_MS[label] * rng.lognormal(busy, 0.3):.0f},{label},200")
