"""The forms in which a source can be given, and the kind of source that each stands for."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from quantest.core.option_values import texts
from quantest.core.source_options import DrawOptions
from quantest.errors import UsageError
from quantest.sources.memory import is_data


class Kind(Enum):
    FILE = "a file or pipe"
    DATA = "data in memory"
    SAMPLER = "a Python sampler"
    COMMAND = "a command"


@dataclass(frozen=True)
class CommandLine:
    text: str


@dataclass(frozen=True)
class FilePattern:
    """The ``files`` that a pattern such as old-*.json matches, which are one source."""

    text: str
    files: list[str]


@dataclass(frozen=True)
class Scenario:
    """A sampler or command at one point of a sweep, as a side of a comparison."""

    spec: object
    label: str
    drawing: DrawOptions


def parse_source_specs(
    sources: Sequence[object], commands: object, *, comparing: bool
) -> list[object]:
    """List the ``sources`` with their patterns expanded, and then the ``commands``."""
    specs = [_expand_pattern(source) for source in sources if source is not None]
    specs += map(CommandLine, texts(commands))
    if comparing and not specs:
        raise UsageError(
            "compare takes two or more sources, or one file with --by. None was given."
        )
    if not comparing and len(specs) != 1:
        raise UsageError(f"run takes one source, counting each --cmd, but {len(specs)} were given.")
    return specs


def _expand_pattern(source: object) -> object:
    """Find the files that a glob pattern matches, unless a file has exactly that name."""
    text = os.fsdecode(source) if isinstance(source, str | os.PathLike) else ""
    if not re.search(r"[*?[]", text) or os.path.lexists(text):
        return source
    if files := sorted(filter(os.path.isfile, glob.glob(os.path.expanduser(text), recursive=True))):
        return FilePattern(text, files)
    if re.search(r":[\w.]+(\(.*\))?$", text):  # A sampler whose path has such a character
        return source
    raise UsageError(f"No file matches the pattern {text!r}. Check it, and the current directory.")


def list_file_names(spec: object) -> list[str]:
    """List the names in ``spec``, which are those of files unless it names a sampler."""
    if isinstance(spec, FilePattern):
        return spec.files
    names: Any = spec if isinstance(spec, list | tuple) else [spec]
    are_paths = all(isinstance(name, str | os.PathLike) for name in names)
    return list(map(os.fspath, names)) if are_paths else []


def get_source_kind(spec: object) -> Kind:
    """Classify ``spec`` without importing anything, so a named Python object is a sampler."""
    if isinstance(spec, CommandLine):
        return Kind.COMMAND
    names = list_file_names(spec)
    if not names:
        return Kind.DATA if is_data(spec) else Kind.SAMPLER
    for name in names:
        if name.endswith(".py") and os.path.isfile(name) and len(names) == 1:
            raise UsageError(
                f"{name} is Python code. Name its sampler, as in {name}:function, or run it with "
                f"--cmd 'python {name}'."
            )
        if name == "-" or os.path.lexists(name):
            continue
        if not isinstance(spec, list | tuple):
            return Kind.SAMPLER
        raise UsageError(
            f"There is no file {name!r}. Only files can be given several at a time, as "
            "replications; to compare sources use quantest compare."
        )
    return Kind.FILE
