"""Whether chains agree: the variance between their mean ranks against that within them.

As in rank-normalised R-hat (Vehtari and others, 2021), ranks folded about their middle show a
chain that differs in spread alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc, ndtri

from quantest.core.arrays import Floats
from quantest.result import Notice
from quantest.stats.dependence import midranks
from quantest.stats.longrun import long_run_variance, pooled
from quantest.warning_codes import WarningCode

MOST_CHAINS = 64  # More are enough by themselves to measure how much they differ.
_SHORTEST = 16  # Values in a typical chain. Fewer show nothing of its own noise.
_SHORTEST_HALF = 2  # For a variance
_SEGMENTS = 128  # Of a chain, to measure its noise
_EVIDENCE = 0.001  # The chance of a false alarm
_LEAST_RATIO = 3.0  # Short replications underrate their own noise, by up to half.
_APART = 3.0  # The variance between chains over that within one: an R-hat of 2
_NAMED = 6  # Replications that a warning lists


def disagreement(
    values: Floats, numbers: Floats, names: Sequence[str], *, side_by_side: bool
) -> Notice | None:
    """Return a warning if the replications differ by more than their own noise.

    ``numbers`` says whose each value is. Files one after another may be parts of a trend.
    """
    present, lengths = np.unique(numbers, return_counts=True)
    if present.size < 2 or np.median(lengths) < _SHORTEST:
        return None
    order, cuts = numbers.argsort(stable=True), lengths.cumsum()[:-1]
    ranks = midranks(values)[order] / values.size
    for scores, how in ((ranks, "level"), (np.abs(ranks - 0.5), "spread")):
        chains = np.split(scores, cuts)
        if _differ(chains) or (side_by_side and _lie_apart(chains)):
            means = np.array([chain.mean() for chain in chains])
            parts = np.split(values[order], cuts)
            return _notice([names[int(number)] for number in present], means, parts, how)
    return None


def rank_normalised_rhat(values: Floats, numbers: Floats) -> float | None:
    """Return the larger of split R-hat on normal scores, and on those of the folded values.

    Longer chains are cut to the shortest one's length. None says that there is nothing to compare.
    """
    lengths = np.unique(numbers, return_counts=True)[1]
    if lengths.size < 2 or (half := int(lengths.min()) // 2) < _SHORTEST_HALF:
        return None
    ordered, starts = values[numbers.argsort(stable=True)], lengths.cumsum() - lengths
    firsts = np.concatenate([starts, starts + lengths.min() - half])
    halves = ordered[firsts[:, None] + np.arange(half)]
    with np.errstate(all="ignore"):
        found = np.fmax(_split_rhat(halves), _split_rhat(np.abs(halves - np.median(halves))))
    return float(found) if np.isfinite(found) else None


def _split_rhat(halves: Floats) -> float:
    """Return R-hat of the normal scores, with Blom's offsets. ``halves`` has a row for each."""
    ranks, length = midranks(halves.ravel()) + 0.5, halves.shape[1]
    scores = ndtri((ranks - 3 / 8) / (halves.size + 1 / 4)).reshape(halves.shape)
    between, within = scores.mean(axis=1).var(ddof=1), scores.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between / within + (length - 1) / length))


def each_in_order(values: Floats, numbers: Floats) -> bool:
    """Say whether, within every replication, the values never fall or never rise."""
    within = numbers[1:] == numbers[:-1]
    rises, falls = (values[1:] > values[:-1])[within], (values[1:] < values[:-1])[within]
    return bool(rises.any() != falls.any())


def _lie_apart(chains: Sequence[Floats]) -> bool:
    """Say whether chains lie far apart. If they only creep, the F test has no power to see it."""
    between = np.var([chain.mean() for chain in chains], ddof=1)
    return bool(between > _APART * np.mean([chain.var() for chain in chains]) > 0)


def _differ(chains: Sequence[Floats]) -> bool:
    """Test whether the chains' means differ by more than their own serial noise explains."""
    within = [long_run_variance(pooled(c - c.mean(), max(1, c.size // _SEGMENTS))) for c in chains]
    every = np.concatenate(chains)
    between = sum(chain.size * (chain.mean() - every.mean()) ** 2 for chain in chains)
    noise = sum(each.total for each in within) / every.size
    ratio = between / (len(chains) - 1) / max(noise, 1e-12)
    pvalue = fdtrc(len(chains) - 1, sum(each.freedom for each in within), ratio)
    return bool(ratio > _LEAST_RATIO and pvalue < _EVIDENCE)


def _notice(names: Sequence[str], means: Floats, parts: Sequence[Floats], how: str) -> Notice:
    """Word the warning, and name the oddest replication first."""

    def shown(place: int) -> str:
        low, middle, high = np.quantile(parts[place], [0.25, 0.5, 0.75], method="inverted_cdf")
        figure = f"median {middle:.3g}" if how == "level" else f"quartiles {low:.3g} to {high:.3g}"
        return f"{names[place]} ({figure})"

    oddest, *others = np.argsort(-np.abs(means - np.median(means)), stable=True).tolist()
    rest = ", ".join(map(shown, sorted(others[: _NAMED - 1])))
    if len(names) > _NAMED:
        rest += f" and {len(names) - _NAMED} more"
    return Notice(
        WarningCode.REPLICATIONS_DISAGREE,
        f"The replications differ in {how} by more than their own noise: most of all "
        f"{shown(oddest)}, against {rest}. The interval allows for that. If they are chains of one "
        "model, they have not converged: run them for longer, or drop more with --warmup-each.",
    )
