"""The one-in-a-million loss on a book of claims, by importance sampling.

    quantest run examples/rare_loss.py:loss --weights ratio --p 0.999999 --rel-width 0.5%

Plain draws would pass that loss once in a million. So the claims are drawn larger than they are,
until it is typical, and each total comes with the likelihood ratio that undoes the change.
The total of ten exponential claims is gamma, so the answer is known: 32.7103.
"""

import numpy as np

CLAIMS = 10


def loss(n, rng, stretch=3.3):
    total = rng.exponential(stretch, (n, CLAIMS)).sum(axis=1)
    # The true density of the claims, with mean 1, over the density they were drawn from.
    ratio = stretch**CLAIMS * np.exp(-total * (1 - 1 / stretch))
    return {"loss": total, "ratio": ratio}
