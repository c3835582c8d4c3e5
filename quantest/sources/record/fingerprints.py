"""Fingerprints of samplers, arguments and programs. Records store them, so they must not change."""

import ast
import dataclasses
import hashlib
import inspect
import os
import re
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from quantest.sources.runtime.import_scope import get_module_path, is_user_module

_MAX_FINGERPRINT_LENGTH = 200  # A longer one is replaced by its digest.
_MAX_DEPTH = 6  # Of nested values
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _compute_digest(content: str | bytes) -> str:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


def strip_directory(label: str) -> str:
    """Drop the directory from a sampler's label, so that a record resumes from any directory."""
    location, _, name = label.rpartition(":")
    return f"{os.path.basename(location)}:{name}" if location.endswith(".py") else label


def compute_value_fingerprint(value: object) -> str:
    """Format ``value`` as a short text that is the same in every process."""
    text = _format_value(value, _MAX_DEPTH)
    return text if len(text) <= _MAX_FINGERPRINT_LENGTH else _compute_digest(text)


def _format_value(value: Any, depth: int) -> str:
    """Format ``value`` as ``repr`` does, but unabridged, and the same in every process."""
    try:
        return _format_by_type(value, depth)
    except Exception:  # The user's own __repr__ or __array__
        return type(value).__name__


def _format_by_type(value: Any, depth: int) -> str:
    """Format ``value`` by its type, down to ``depth`` levels. The user's code may raise here."""
    if isinstance(value, np.generic):
        value = value.item()
    if not depth:
        return type(value).__name__
    format_item = partial(_format_value, depth=depth - 1)
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        content = format_item(array.tolist()) if array.dtype.hasobject else array.tobytes()
        return f"array{array.shape} {_compute_digest(content)}"
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(sorted(f"{format_item(k)}: {format_item(v)}" for k, v in value.items()))
            + "}"
        )
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(format_item, value))) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(format_item, value)) + "]"
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # A frozen SciPy distribution
        return format_item([getattr(value.dist, "name", ""), value.args, value.kwds])
    text = repr(value)
    has_state = dataclasses.is_dataclass(value) or _ADDRESS.search(text)
    if has_state and not inspect.isroutine(value) and not isinstance(value, type):
        public = {k: v for k, v in getattr(value, "__dict__", {}).items() if k[:1] != "_"}
        return _ADDRESS.sub("", text) + format_item(public)
    return _ADDRESS.sub("", text)


def compute_code_fingerprint(target: object) -> str:
    """Digest the user's code that a sampler rconstantes, to detect later whether it has changed."""
    return _compute_digest("\n".join(_iter_texts(target, set())))


def _iter_texts(target: Any, seen: set[int]) -> Iterator[str]:
    """Yield the user's code that ``target`` rconstantes, and the values that this code names."""
    if id(target) in seen:
        return
    seen.add(id(target))
    if isinstance(target, partial):
        yield _format_value([target.args, target.keywords], _MAX_DEPTH)
        yield from _iter_texts(target.func, seen)
    elif inspect.ismethod(target):
        yield from _iter_texts(target.__self__, seen)
    elif inspect.ismodule(target):
        yield _get_normalized_source(target) if _is_user_source(target) else target.__name__
    elif inspect.isroutine(target) or isinstance(target, type):
        yield from _iter_code_texts(inspect.unwrap(target), seen)
    else:
        yield _format_value(target, _MAX_DEPTH)
        yield from _iter_texts(type(target), seen)


def _iter_code_texts(code: Any, seen: set[int]) -> Iterator[str]:
    """Yield a function's or class's source, and then all that a function refers to."""
    module = sys.modules.get(getattr(code, "__module__", None) or "")
    if hasattr(module, "__file__") and not _is_user_source(module):
        yield getattr(code, "__qualname__", "")
        return
    yield _get_normalized_source(code)
    if not inspect.isfunction(code):
        return
    rconstanted = [
        code.__globals__[n] for n in _list_global_names(code.__code__) if n in code.__globals__
    ]
    for cell in code.__closure__ or ():
        with suppress(ValueError):
            rconstanted.append(cell.cell_contents)
    for value in (*rconstanted, code.__defaults__, code.__kwdefaults__):
        yield from _iter_texts(value, seen)


def _list_global_names(code: Any) -> list[str]:
    """List the global names and attributes that a code object uses, also in nested functions."""
    inner = (
        name
        for constant in code.co_consts
        if inspect.iscode(constant)
        for name in _list_global_names(constant)
    )
    return [*code.co_names, *inner]


def _get_normalized_source(code: Any) -> str:
    """Return code's source without comments and layout, or its bytecode if it has no source."""
    if getattr(code, "__name__", "") != "<lambda>":
        with suppress(OSError, TypeError, SyntaxError):
            return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(code))))
    compiled = getattr(code, "__code__", None)
    if compiled is None:
        return getattr(code, "__name__", "")
    constants = [constant for constant in compiled.co_consts if not inspect.iscode(constant)]
    return _format_value([compiled.co_code, compiled.co_names, constants], _MAX_DEPTH)


def _is_user_source(module: object) -> bool:
    return get_module_path(module).endswith(".py") and is_user_module(module)


def compute_program_fingerprint(
    words: Sequence[str], workdir: Path | None, record: Path | None
) -> str:
    """Digest the file ``./simulate`` or the script in ``python simulate.py``, and ``workdir``."""
    is_relative = os.path.dirname(words[0]) and not os.path.isabs(words[0])
    paths = [*map(Path, words[: 1 if is_relative else 2])]
    paths += sorted(workdir.rglob("*")) if workdir else []
    digests = []
    for path in filter(os.path.isfile, paths):
        with suppress(OSError), path.open("rb") as file:
            if not record or path.resolve() != record.resolve():
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return _compute_digest(" ".join(digests))
