"""A discrete sampler: Briggs and Ying (2017), Figure 4.

    quantest run examples/poisson.py:count --p 0.05:0.95:0.05 --width 0.5 --plot poisson.png

Bounds are values that were seen, so a width under 1 is met only when each interval is one
integer. Several levels share each integer. A level very near a step of the distribution takes
many values to place, and one exactly on a step never settles.
"""


def count(n, rng, mean=2):
    return {"count": rng.poisson(mean, n)}
