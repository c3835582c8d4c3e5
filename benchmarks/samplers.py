"""The samplers that are timed, both bare and through quantest."""


def exponential(n, rng):
    return rng.exponential(size=n)


def poisson(n, rng):
    return rng.poisson(2, n)


def record(rng):
    return {"wait": rng.exponential(), "cost": rng.normal()}
