"""The load at which a truss fails, once in a million trusses.

    quantest run examples/structure.py:failure_load --p 0.000001 --below 150 --method rare

It fails with its weakest member. The steel of one truss comes from one melt, so its members are
weak or strong together. The sampler is written as for plain draws, which would need some hundred
million calls for this width.
"""

MEMBERS = 6
NOMINAL = 300.0  # kN
MELT, MEMBER = 0.08, 0.10  # Standard deviations of the logarithm of strength


def failure_load(n, rng):
    melt = rng.lognormal(0, MELT, n)
    members = rng.lognormal(0, MEMBER, (n, MEMBERS))
    return {"kN": NOMINAL * melt * members.min(axis=1)}
