"""The signal-to-interference ratio, in decibels, of a phone placed at random in a network.

    quantest run examples/cellular.py:sir --p 0.05,0.5,0.95 --width 0.2

Base stations are scattered uniformly and signals fade by Rayleigh's law. The nearest station
serves the phone and all the others interfere. Planners quote p5, the edge of the cell.
With the default path loss, the chance of a ratio above T is 1 / (1 + √T arctan √T).
"""

import numpy as np

STATIONS = 24


def sir(n, rng, path_loss=4):
    # The discs that reach each next station grow by exponential areas.
    areas = rng.exponential(size=(n, STATIONS)).cumsum(axis=1)
    decay = path_loss / 2
    power = rng.exponential(size=(n, STATIONS)) * areas**-decay
    # Stations further off are many and faint, so their mean will do.
    background = areas[:, -1] ** (1 - decay) / (decay - 1)
    return {"sir_db": 10 * np.log10(power[:, 0] / (power[:, 1:].sum(axis=1) + background))}
