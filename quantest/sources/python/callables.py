"""Finds the function to call in whatever was given as a sampler."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from quantest.errors import UsageError
from quantest.sources.python.signature import check_scipy_args


class SamplerCallable(NamedTuple):
    """The ``function`` that draws, and the ``args`` that the user has fixed for it."""

    function: Callable[..., Any]
    args: Mapping[str, object]
    is_distribution: bool = False
    is_iterable: bool = False  # The function only returns an iterator over the sampler.


def resolve_callable(sampler: Any, label: str, args: Mapping[str, object]) -> SamplerCallable:
    """Resolve a distribution or its class, a callable or an iterable."""
    if isinstance(sampler, type) and _find_draw_method(sampler):
        try:
            sampler, args = sampler(**args), {}
        except Exception as error:
            message = f"Cannot create a {label}: {error}. Pass parameters with --arg."
            raise UsageError(message) from error
    if method := _find_draw_method(sampler):
        check_scipy_args(sampler, label, args)
        return SamplerCallable(method, args, is_distribution=True)
    if callable(sampler):
        return SamplerCallable(sampler, args)
    if not hasattr(sampler, "__iter__") and not hasattr(sampler, "__aiter__"):
        raise UsageError(
            f"{label} is a {type(sampler).__name__}, not a sampler. Name a function, a "
            "generator, a distribution or an array."
        )
    if args:
        raise UsageError(f"{label} is an iterator, so it takes no --arg.")
    start: Callable[[Any], Any] = iter if hasattr(sampler, "__iter__") else aiter
    return SamplerCallable(lambda: start(sampler), args, is_iterable=True)


def _find_draw_method(sampler: Any) -> Callable[..., Any] | None:
    """Return the method that draws from a distribution, or None if ``sampler`` is none."""
    # SciPy's gaussian_kde is callable, but a call gives its density.
    if all(hasattr(sampler, name) for name in ("resample", "evaluate", "pdf")):
        return partial(_resample_density, sampler)
    return next(
        filter(callable, (getattr(sampler, name, None) for name in ("rvs", "sample"))), None
    )


def _resample_density(density: Any, size: int, rng: np.random.Generator) -> Any:
    return density.resample(size, rng).T
