"""An insurer's yearly claims, as a plain loop with a varying number of draws.

    quantest run examples/insurer.py:yearly_claims --p 0.999999 --method rare --replications 5

The sum of k exponential claims is gamma, so the answer is known: 25.11.
"""


def yearly_claims(rng, claims_a_year=3.0, mean_claim=1.0):
    total = 0.0
    for _ in range(rng.poisson(claims_a_year)):
        total += rng.exponential(mean_claim)
    return total
