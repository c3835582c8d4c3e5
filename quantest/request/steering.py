"""What a method that steers its sampler is asked for, and what it cannot serve."""

import math
from collections.abc import Callable, Sequence

from quantest.core import option_values as parse
from quantest.core.pilot import Scheme
from quantest.core.source_options import Steering, Tail
from quantest.core.statistic import Statistic
from quantest.errors import UsageError
from quantest.methods.base import Method

_BUDGETS = {"n": "-n", "max_samples": "--max-samples"}


def steering_for(
    method: Method, statistics: Sequence[Statistic], given: Callable[[str], object]
) -> Steering:
    """Return what the sampler is to be steered to. ``given`` returns an option by its keyword."""
    if not method.tilted_draws:
        return Steering(method.name, ())
    for each in statistics:
        if each.unit:
            raise UsageError(f"For the {method.name} method, write {each.name} without its unit.")
    settings = method.resolve(dict(parse.pairs("--set", given("settings"))))
    scheme = _scheme(Scheme(settings["scheme"]), statistics, given("replications") is not None)
    budgets = [
        parse.whole_number(flag, given(key))
        for key, flag in _BUDGETS.items()
        if given(key) is not None
    ]
    tails = tuple(dict.fromkeys(map(_tail, statistics)))
    return Steering(method.name, tails, scheme, min(budgets, default=None))


def _tail(statistic: Statistic) -> Tail:
    if statistic.is_probability:
        return Tail(statistic.sign, 1.0, statistic.sign * statistic.threshold)
    return Tail(statistic.sign, statistic.tail, -math.inf)


def _scheme(asked: Scheme, statistics: Sequence[Statistic], counts_runs: bool) -> Scheme:
    """Narrow the scheme to what can serve the request."""
    if counts_runs and asked is Scheme.IMPORTANCE:
        raise UsageError(
            "--replications counts runs of splitting, and importance sampling has none. Use -n."
        )
    scheme = Scheme.SPLITTING if counts_runs else asked
    shortfalls = [each for each in statistics if each.kind == "es"]
    if shortfalls and scheme is Scheme.SPLITTING:
        option = "--replications" if counts_runs else "--set scheme=splitting"
        raise UsageError(f"Splitting cannot give {shortfalls[0].name}. Drop {option}.")
    return Scheme.IMPORTANCE if shortfalls else scheme
