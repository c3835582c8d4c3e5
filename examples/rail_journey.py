"""The two-leg rail journey of Briggs and Ying (2017), Figure 2: minutes from start to finish.

    quantest run examples/rail_journey.py:minutes --p 0.5,0.9,0.95,0.99 --range-width 1%

A delay of over two minutes misses the connection, so the distribution has steps. Draw it with
the plot extra:

    quantest run examples/rail_journey.py:minutes --p 0.05:0.95:0.05,0.99,0.999 --plot rail.png

The paper reads about 7% beyond 215 minutes from its figure. Integrating its density gives 5.6%.
"""

import numpy as np

FIRST_LEG, SECOND_LEG = 58, 135
FIRST_CONNECTION, HEADWAY = 60, 15


def delays(n, rng, q, beta):
    """The density (1 + (βt + c)(q − 1))^(1/(1−q)), with c set to normalise it, is Lomax's."""
    shape = (2 - q) / (q - 1)
    scale = (beta * (2 - q)) ** (-1 / shape) / (beta * (q - 1))
    return scale * rng.pareto(shape, n)


def minutes(n, rng):
    arrival = FIRST_LEG + delays(n, rng, q=1.05, beta=0.6)
    trains_missed = np.ceil((arrival - FIRST_CONNECTION) / HEADWAY).clip(min=0)
    departure = FIRST_CONNECTION + HEADWAY * trains_missed
    return {"minutes": departure + SECOND_LEG + delays(n, rng, q=1.1, beta=0.5)}
