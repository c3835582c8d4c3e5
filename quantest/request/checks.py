"""The checks of single options. Each takes a flag and what was given, and returns the value.

``--help`` imports this module, so a check imports whatever needs NumPy only when it runs.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from quantest.core import option_values as parse
from quantest.core.levels import parse_levels
from quantest.core.source_options import Condition
from quantest.errors import UsageError
from quantest.request.sweep import Sweep, parse_sweep

if TYPE_CHECKING:
    from quantest.request.assertions import Assertion

_MOST_JOBS = 1024  # More processes than any one machine has cores for

count = parse.whole_number
count_from_zero = partial(parse.whole_number, least=0)
share_below_one = partial(parse.share, below=1)


def as_given(_flag: str, given: object) -> object:
    return given


def truth(_flag: str, given: object) -> bool:
    return bool(given)


def text(_flag: str, given: object) -> str:
    return str(given)


def texts(_flag: str, given: object) -> tuple[str, ...]:
    return parse.texts(given)


def distinct_texts(_flag: str, given: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(parse.texts(given)))


def path(flag: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"{flag} takes the name of a file, not {given!r}.")
    return Path(given)


def path_or_truth(flag: str, given: object) -> Path | bool:
    """Return a file's absolute path, since a sampler may change the folder, or True or False."""
    return given if isinstance(given, bool) else path(flag, given).absolute()


def count_or_auto(flag: str, given: object) -> int | str:
    return "auto" if given == "auto" else count_from_zero(flag, given)


def jobs(flag: str, given: object) -> int:
    """Return the number of processes. ``auto`` is one for each core that we may use."""
    if given != "auto":
        return count(flag, given, most=_MOST_JOBS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def settings(flag: str, given: object) -> dict[str, object]:
    """Return KEY=VALUE pairs as a dict. The last value of a key wins."""
    return dict(parse.pairs(flag, given))


def keyword_arguments(flag: str, given: object) -> dict[str, object]:
    """Return a sampler's keywords. A value typed as text is read as a Python literal."""
    if isinstance(given, Mapping):
        return settings(flag, given)
    return {key: parse.literal(str(typed)) for key, typed in parse.pairs(flag, given)}


def conditions(flag: str, given: object) -> tuple[Condition, ...]:
    """Split each condition at its first operator. A mapping gives equalities."""
    if isinstance(given, Mapping):
        return tuple(Condition(str(key), str(value)) for key, value in given.items())
    parsed = []
    for text in parse.texts(given):
        match = re.fullmatch(r"(?s)\s*([^=].*?)\s*(==?|!=|<=?|>=?)(.*)", text)
        if not match or re.fullmatch(r"=[<>] *[-\d.]+", match[2] + match[3]):
            raise UsageError(
                f"{flag} takes KEY=VALUE, or != < <= > >= in place of =, not {text!r}."
            )
        key, operator, value = match.groups()
        value = value if operator == "=" else value.strip()
        parsed.append(Condition(key, value, operator.replace("==", "=")))
    return tuple(parsed)


def sweep(_flag: str, given: object) -> Sweep:
    return parse_sweep(given)


def levels(_flag: str, given: object) -> tuple[Fraction, ...]:
    return () if given is None else parse_levels(given)


def shortfall_levels(_flag: str, given: object) -> tuple[Fraction, ...]:
    """Return the levels of --es, which may also be spelled like es97.5."""
    return parse_levels([each.lower().replace("es", "p") for each in parse.texts(given)])


def assertions(_flag: str, given: object) -> tuple[Assertion, ...]:
    from quantest.request.assertions import parse_assertion

    return tuple(map(parse_assertion, parse.texts(given)))


def row_names(_flag: str, given: object) -> tuple[Assertion, ...]:
    return tuple(map(parse_row_name, parse.texts(given)))


def parse_row_name(name: str) -> Assertion:
    """Read a row's name, such as ``p95(wait)``, as an assertion whose limit is not used."""
    from quantest.request.assertions import parse_assertion

    try:
        return replace(parse_assertion(f"{name} < 0"), text=name)
    except UsageError:
        raise UsageError(
            f"Cannot read --stat {name!r}. Name one row as an assertion would, without its limit: "
            "'p95(wait)', 'mean(busy)' or 'above(30, wait)'."
        ) from None


def width(flag: str, given: object) -> tuple[float, str | None]:
    """Return a positive width, and its unit if it has one, as in 5ms."""
    from quantest.request.assertions import parse_limit

    found = parse_limit(given) if isinstance(given, str) else None
    number, unit = found if found and found[1] not in (None, "%") else (given, None)
    return parse.positive(flag, number), unit


def unit_of_time(flag: str, given: object) -> str:
    from quantest.core import units

    return parse.choice(flag, units.duration_unit(str(given)) or given, units.CHOICES)
