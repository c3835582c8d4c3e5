"""The one table of what a method, a statistic and an option cannot do together."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from quantest.core.statistic import Statistic
from quantest.errors import UsageError
from quantest.methods import registry
from quantest.methods.base import Method
from quantest.request.assertions import Assertion

# Options that speak of the order of the values, or that count rows
_NEED_AN_ORDER = (
    *("n", "max_samples", "warmup", "warmup_each"),
    *("block", "paired", "chains", "measure"),
)
# Options that need plain draws, in the order they were made
_NEED_PLAIN_DRAWS = (
    *("record", "chains", "replicate_by", "by", "where", "measure", "paired"),
    *("warmup", "warmup_each", "block"),
)
_BLOCKS_DO_NOT_SUIT = {
    "control": "a block's maximum would be parted from its control",
    "stochastic": "it takes block maxima itself",
    "weighted": "a block's maximum has no likelihood ratio of its own",
    "zoom": "it is for correlated values, whose block maxima have other quantiles",
}
_USE_AUTO = "Use --method auto"

Given = Callable[[str], object]  # Looks up an option by its keyword.


class Exclusion(NamedTuple):
    """A combination that is refused if it ``applies``, with the reason and what to do instead."""

    applies: object
    why: str
    cure: str


def check_exclusions(
    given: Given,
    method: Method,
    statistics: Sequence[Statistic],
    named_rows: Sequence[Assertion],
) -> None:
    """Raise ``UsageError`` for the first exclusion that applies."""
    exclusions = chain(
        _of_the_method(given, method, statistics),
        _of_steering(given, method) if method.steers else (),
        _of_counts(given, method) if given("counts") is not None else (),
        _of_blocks(given("block"), method, statistics) if given("block") else (),
        _of_pairs(method, named_rows),
    )
    for applies, why, cure in exclusions:
        if applies:
            raise UsageError(f"{why}. {cure}.")


def _of_the_method(
    given: Given, method: Method, statistics: Sequence[Statistic]
) -> Iterator[Exclusion]:
    """Yield the rules on which options and statistics a method can serve."""
    name, cure, named = method.name, _USE_AUTO, given("method")
    if option := registry.COLUMN_OPTIONS.get(method.name):
        yield Exclusion(
            named not in (None, "auto", method.name, *option.designs),
            f"{option.flag} selects the {method.name} method",
            f"Drop --method {named}",
        )
        if named in option.designs:
            name = str(named)
        else:  # The option selects its method, so --method auto would change nothing.
            cure = f"Drop {option.flag}"
    yield Exclusion(
        given("allow_drift") and not method.allows_drift,
        f"The {name} method has no --allow-drift",
        cure,
    )
    for each in statistics:
        yield Exclusion(
            not each.is_quantile and each.kind not in method.means,
            f"The {name} method cannot give {each.name}",
            cure,
        )


def _of_steering(given: Given, method: Method) -> Iterator[Exclusion]:
    """Yield the rules that keep a steering method from options that need plain draws."""
    for key in (*_NEED_PLAIN_DRAWS, "moments" if method.tilted_draws else "replications"):
        yield Exclusion(
            given(key) and (key, given(key)) != ("measure", "value"),
            f"The {method.name} method chooses the sampler's inputs, so it cannot serve "
            f"{_flag(key)}",
            "Drop that, or use --method auto",
        )


def _of_counts(given: Given, method: Method) -> Iterator[Exclusion]:
    """Yield the rules that keep --counts from whatever needs single values or their order."""
    option = registry.COLUMN_OPTIONS.get(method.name)
    yield Exclusion(
        given("weights") is not None,
        "A weight belongs to one draw, and a count stands for many",
        "Give a row for each draw, or drop --weights",
    )
    yield Exclusion(
        not method.takes_counts,
        f"The {method.name} method needs each value in its order",
        f"Drop {option.flag} or --counts" if option else f"{_USE_AUTO}, or drop --counts",
    )
    for key in _NEED_AN_ORDER:
        yield Exclusion(
            given(key), f"Counted values have no order, so {_flag(key)} has no meaning", "Drop it"
        )


def _of_blocks(
    size: object, method: Method, statistics: Sequence[Statistic]
) -> Iterator[Exclusion]:
    """Yield the rules on which statistics and methods --block can serve."""
    for each in statistics:
        yield Exclusion(
            not each.is_quantile, f"--block serves only quantiles, and not {each.name}", "Drop one"
        )
    yield Exclusion(
        method.name in _BLOCKS_DO_NOT_SUIT,
        f"--block does not suit the {method.name} method: {_BLOCKS_DO_NOT_SUIT.get(method.name)}",
        f"Use --set block={size}" if method.name == "stochastic" else "Drop --block",
    )


def _of_pairs(method: Method, named_rows: Sequence[Assertion]) -> Iterator[Exclusion]:
    """Yield the rules that keep a pair's own contrasts from methods with a further column."""
    for row in named_rows:
        yield Exclusion(
            row.by_pair and method.name in registry.COLUMN_OPTIONS,
            f"{row.text!r} has no meaning with the {method.name} method, whose further column "
            "belongs to one side and not to the pair",
            f"Use {str(row.contrast).removeprefix('pair_')} instead",
        )


def _flag(keyword: str) -> str:
    return "-n" if keyword == "n" else "--" + keyword.replace("_", "-")
