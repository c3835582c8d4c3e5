"""Four Metropolis chains for a mean, and the ends of its 95% credible interval.

    quantest run examples/mcmc.py:chain --chains 4 --warmup-each 500 --p 0.025,0.975 --width 0.05

With a flat prior and a known spread, the posterior is normal: its quantiles are 3.507 and 5.260.
With steps that are too short the chains stay near their starts, and the warning names them:

    quantest run examples/mcmc.py:chain --chains 4 --arg step=0.002 -n 8000 --p 0.5 --seed 1
"""

import math
from itertools import islice

import numpy as np

OBSERVED = (4.1, 5.3, 3.2, 4.9, 4.417)
MEAN = sum(OBSERVED) / len(OBSERVED)


def log_posterior(mu):
    return -len(OBSERVED) * (mu - MEAN) ** 2 / 2


def chain(rng, step=1.0):
    """Starts far apart are what lets chains show that they have not converged."""
    mu = rng.uniform(-10, 20)
    while True:
        proposal = mu + step * rng.normal()
        if rng.random() < math.exp(min(0, log_posterior(proposal) - log_posterior(mu))):
            mu = proposal
        yield {"mu": mu}


def posterior(step=1.0, chains=4, warm_up=500, draws=2000, seed=1):
    """Return finished chains as ArviZ holds them, with a prediction of the next observation."""
    import xarray

    rng = np.random.default_rng(seed)
    kept = (islice(chain(own, step), warm_up, warm_up + draws) for own in rng.spawn(chains))
    mu = np.array([[draw["mu"] for draw in each] for each in kept])
    axes = ("chain", "draw")
    return xarray.Dataset({"mu": (axes, mu), "next": (axes, rng.normal(mu))})
