"""Value at risk: the one-day loss that a portfolio exceeds once in 100 or 1,000 days.

    quantest run examples/value_at_risk.py:loss --p 0.99,0.999 --rel-width 2%

A regulator wants a bound, not an interval. Here it is with fatter tails:

    quantest run examples/value_at_risk.py:loss --p 0.99 --side upper -n 1e5 --arg freedom=3
"""

import numpy as np

HOLDINGS = np.array([600_000, 300_000, 100_000])  # Shares, bonds, gold
DAILY_SCALE = np.array([0.010, 0.003, 0.008])
CORRELATION = np.array([[1.0, -0.2, 0.1], [-0.2, 1.0, 0.2], [0.1, 0.2, 1.0]])


def loss(n, rng, freedom=4):
    """Returns follow Student's t, so on a bad day every market is turbulent at once."""
    calm = rng.multivariate_normal(np.zeros(HOLDINGS.size), CORRELATION, n) * DAILY_SCALE
    turbulence = np.sqrt(freedom / rng.chisquare(freedom, n))
    return {"loss": -(calm @ HOLDINGS) * turbulence}
