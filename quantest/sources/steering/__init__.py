"""Chooses a Python sampler's random inputs through its ``rng``, for rare and sobol."""
