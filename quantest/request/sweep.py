"""``--sweep``: the values of each parameter, and the points of their grid."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import product
from typing import Any

from quantest.core import option_values as parse
from quantest.errors import UsageError

MOST_POINTS = 10_000  # More is most likely a mistyped step.
type Sweep = Mapping[str, tuple[object, ...]]
# Bounded digits and exponents keep a range from becoming a huge Decimal.
_NUMBER = r"\s*([-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)\s*"
_RANGE = re.compile(":".join([_NUMBER] * 3))


class _Spelled(str):
    """A literal that Python would write otherwise, such as 3.10. A command gets it as typed."""


def parse_sweep(given: object) -> Sweep:
    """Read each parameter's values, without repeats, from a dict or from KEY=VALUES texts."""
    sweep: dict[str, tuple[object, ...]] = {}
    for key, values in parse.pairs("--sweep", given):
        if key in sweep:
            raise UsageError(f"--sweep names {key!r} twice. List its values together.")
        if isinstance(values, str):
            values = [value for part in values.split(",") for value in _expanded(key, part)]
        listed: list[Any] = list(values) if isinstance(values, Iterable) else [values]
        plain = (each.item() if getattr(each, "shape", None) == () else each for each in listed)
        sweep[key] = tuple({_identity(each): each for each in plain}.values())
        if not sweep[key]:
            raise _empty(key)
    if math.prod(map(len, sweep.values())) > MOST_POINTS:
        raise _too_many()
    return sweep


def points(sweep: Sweep, *, as_typed: bool) -> list[dict[str, object]]:
    """List every combination of the values, with the last parameter changing fastest.

    ``as_typed`` keeps a value such as 3.10 as its text.
    """
    read = str if as_typed else parse.literal
    axes = ([read(v) if isinstance(v, _Spelled) else v for v in own] for own in sweep.values())
    return [dict(zip(sweep, values, strict=True)) for values in product(*axes)]


def _identity(value: object) -> object:
    """Return what tells values apart. 1, 1.0 and True differ, and a list needs no hash."""
    return repr(value) if isinstance(value, str | int | float) else id(value)


def _expanded(key: str, text: str) -> list[object]:
    """Read one value, or all those of a range start:stop:step."""
    if not text.strip():
        raise _empty(key)
    if not (found := _RANGE.fullmatch(text)):
        value = parse.literal(text := text.strip())
        return [_Spelled(text) if str(value) != text else value]
    start, stop, step = map(Decimal, found.groups())
    if not step or (stop - start) / step < 0:
        raise UsageError(f"--sweep {key}={text} is empty: its step must lead from start to stop.")
    if (steps := int((stop - start) / step)) >= MOST_POINTS:
        raise _too_many()
    kind = int if re.fullmatch(r"[-+\d:\s]*", text) else float
    return [kind(start + step * i) for i in range(steps + 1)]


def _empty(key: str) -> UsageError:
    return UsageError(f"--sweep {key} lacks a value. Write {key}=1,2,5 or {key}=0.5:0.9:0.1.")


def _too_many() -> UsageError:
    return UsageError(f"A sweep has at most {MOST_POINTS:,} points. Use a coarser step.")
