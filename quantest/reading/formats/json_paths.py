"""Dotted paths into JSON values. A number indexes an array from 0; a key reaches every element."""

import json
from collections.abc import Iterator
from types import EllipsisType
from typing import Any

from quantest.reading.columns import normalize_name

MAX_DEPTH = 100  # Far beyond real data, and well within Python's limit on recursion
CONTAINER_TYPES = frozenset({dict, list})
ABSENT: Any = object()  # What a record has at a path that it lacks, as opposed to a null

# An ellipsis is the * ahead of an index, which would otherwise apply to the outer array.
type Path = tuple[str | int | EllipsisType, ...]


def format_path(path: Path) -> str:
    """Spell ``path`` as a column's name, such as results.0.times."""
    return ".".join("*" if step is ... else str(step) for step in path)


def iter_leaf_paths(values: list[Any], path: Path = ()) -> Iterator[Path]:
    """Yield the path of each scalar and each array of scalars that any of ``values`` has.

    The objects of an array are pooled, unless each holds an array of numbers, which is then a
    sample of its own. Raises ``RecursionError`` beyond ``MAX_DEPTH``.
    """
    types = set(map(type, values))
    if len(path) >= MAX_DEPTH and types & CONTAINER_TYPES:
        raise RecursionError
    children: dict[str | int, list[Any]] = {}
    pooled: list[Any] = []
    is_leaf = not types <= CONTAINER_TYPES
    for value in values if types & CONTAINER_TYPES else ():
        if type(value) is dict:
            for key, child in value.items():
                children.setdefault(key, []).append(child)
        elif type(value) is not list or not value or type(value[0]) not in CONTAINER_TYPES:
            is_leaf = True
        elif type(value[0]) is dict and not _has_number_array(value[0]):
            pooled += value
        else:
            for index, child in enumerate(value):
                children.setdefault(index, []).append(child)
    if is_leaf:
        yield path
    for step, child_values in children.items():
        yield from iter_leaf_paths(child_values, (*path, step))
    if pooled:
        yield from iter_leaf_paths(pooled, path)


def _has_number_array(record: dict[str, Any]) -> bool:
    return any(
        _has_number_array(child)
        if type(child) is dict
        else type(child) is list and any(type(item) in (int, float) for item in child[:8])
        for child in record.values()
    )


def locate_path(value: Any, name: str) -> Path | None:
    """Find in ``value`` the path that the dotted ``name`` spells. Keys may hold dots."""
    if type(value) is list:
        step, _, rest = name.partition(".")
        if step.isdecimal() and len(step) < 10:
            return _locate_child(value, int(step), rest) if int(step) < len(value) else None
        if step == "*" and not rest:
            return ()
        paths = (locate_path(item, rest if step == "*" else name) for item in value[:1000])
        path = next((path for path in paths if path is not None), None)
        return (..., *path) if path and not isinstance(path[0], str) else path
    if type(value) is not dict:
        return None
    if name in value:
        return (name,)
    folded = normalize_name(name).casefold() + "."
    for key in value:
        step = normalize_name(key).casefold() + "."
        if folded.startswith(step) and (path := _locate_child(value, key, folded[len(step) : -1])):
            return path
    return None


def _locate_child(value: Any, step: str | int, rest: str) -> Path | None:
    path = locate_path(value[step], rest) if rest else ()
    return None if path is None else (step, *path)


def follow_path(values: list[Any], path: Path) -> list[Any]:
    """Return what each of ``values`` has at ``path``. A key applied to an array gives an array."""
    for depth, step in enumerate(path):
        if set(map(type, values)) == {dict}:
            values = [value.get(step, ABSENT) for value in values]
        else:
            return [_follow_one(value, path[depth:]) for value in values]
    return values


def _follow_one(value: Any, path: Path) -> Any:
    step, rest = path[0], path[1:]
    if type(value) is dict:
        child = value.get(step, ABSENT)
    elif type(value) is not list:
        return None if value is None else ABSENT
    elif isinstance(step, int):
        child = value[step] if step < len(value) else None
    else:
        return follow_path(value, rest if step is ... else path)
    return _follow_one(child, rest) if rest else child


def get_value(record: Any, name: str) -> Any:
    """Return what ``record`` has at the dotted ``name``, or None."""
    path = locate_path(record, name)
    value = _follow_one(record, path) if path else None
    return None if value is ABSENT else value


def flatten_arrays(values: list[Any]) -> list[Any]:
    """List the scalars and objects that ``values`` holds in arrays of any depth."""
    while list in set(map(type, values)):
        if len(values) == 1:
            values = values[0]
        else:
            values = [item for each in values for item in (each if type(each) is list else [each])]
    return values


def broadcast_value(value: Any, template: Any) -> Any:
    """Repeat the scalars of ``value`` so that it has the nested shape of ``template``."""
    if type(template) is not list:
        return value
    if type(value) is not list:
        return [value] * len(flatten_arrays(template))
    is_same_length = len(value) == len(template)
    return list(map(broadcast_value, value, template, strict=True)) if is_same_length else value


def format_key(value: Any) -> str:
    """Spell a JSON value as a key. An object, such as a benchmark's parameters, is its values."""
    if type(value) is dict:
        return "/".join(map(format_key, value.values()))
    if value is None or value is ABSENT:
        return ""
    return value if type(value) is str else json.dumps(value).removesuffix(".0")
