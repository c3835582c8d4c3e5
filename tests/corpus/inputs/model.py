def loss(n, rng):
    return rng.lognormal(size=n)


def visit(rng):
    return {"desk": str(rng.choice(["a", "b"])), "wait": rng.exponential()}
