"""Turns results into dicts and lists that strict JSON can hold, which has no NaN or infinity."""

import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from quantest.version import __version__

SCHEMA = 1  # The number of the JSON's layout. New fields do not change it.
_OMITTED_WHEN_UNSET = frozenset(
    {"group", "source", "sources", "differences", "pair_diff", "pair_ratio", "error", "measure"}
    | {"mean", "sd", "skewness", "kurtosis", "unit", "main", "label", "notes"}
    | {"p", "role", "statistic", "params", "points", "failed"}
)
_UNBOUNDED = {"lower": -math.inf, "upper": math.inf}


def document(result: object) -> dict[str, Any]:
    """Return a result's public fields, after the schema's number and quantest's version."""
    return _record({"schema": SCHEMA, "version": __version__, **vars(result)})


def _record(record: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: None if _is_unbounded(key, value) else _strict(value, is_users=key == "params")
        for key, value in record.items()
        if (value is not None or key not in _OMITTED_WHEN_UNSET) and not key.startswith("_")
    }


def _is_unbounded(key: str, value: Any) -> bool:
    return isinstance(value, float) and value == _UNBOUNDED.get(key)


def _strict(value: Any, *, is_users: bool) -> Any:
    """Convert one value. NaN becomes None, and an infinity becomes text.

    ``is_users`` marks a sweep's parameter, which may be any object. Its keys are all kept.
    """
    if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value
    if is_users and isinstance(value, Mapping):
        return {str(key): _strict(item, is_users=True) for key, item in value.items()}
    if is_users and not (value is None or isinstance(value, float | list | tuple)):
        return str(value)
    if is_dataclass(value):
        return _record(vars(value))
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return _record(value)
    if isinstance(value, list | tuple):
        return [_strict(item, is_users=is_users) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
