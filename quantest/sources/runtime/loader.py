"""Imports the object that ``module:name`` or ``file.py:name`` names, in a scope of its own."""

import difflib
import importlib
import importlib.util
import os
import re
import sys
import traceback
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from quantest.errors import SourceError, UsageError
from quantest.sources.runtime.global_state import GlobalState
from quantest.sources.runtime.import_scope import (
    HOST_SCOPE,
    PACKAGE_DIRECTORY,
    ImportScope,
    is_user_module,
)
from quantest.sources.runtime.printing import redirect_prints

_MAX_LISTED_NAMES = 12
_PROJECT_MARKERS = ("pyproject.toml", "setup.py", ".git")
_RELATIVE_IMPORT = re.compile(rb"(?m)^\s*from\s+\.")


@dataclass(frozen=True)
class ImportRecipe:
    """All that a worker needs to import ``spec`` again. ``source`` is the text of file ``path``."""

    spec: str
    module_name: str
    directories: list[str]
    path: Path | None = None
    source: bytes = b""


@dataclass(frozen=True)
class Target:
    """A Python object that was given as a source. It has a ``recipe`` if it was named by text."""

    value: Any
    label: str
    scope: ImportScope
    recipe: ImportRecipe | None = None


def format_label(spec: object) -> str:
    """Return the name under which the source ``spec`` is reported."""
    if isinstance(spec, str | os.PathLike):
        return str(spec)
    if isinstance(spec, partial):
        return format_label(spec.func)
    named = getattr(spec, "dist", spec) if hasattr(spec, "rvs") else spec
    name = getattr(named, "__name__", None) or getattr(named, "name", None)
    return name if isinstance(name, str) else type(spec).__name__


def format_user_traceback(error: BaseException) -> str:
    """Format the traceback of ``error`` without the frames of quantest and importlib."""
    report = traceback.TracebackException.from_exception(error)
    hidden = (PACKAGE_DIRECTORY, "<frozen importlib", importlib.__file__)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(hidden)]
    return "".join(report.format()).rstrip()


def create_recipe(spec: str) -> ImportRecipe:
    """Find the module that ``spec`` names, and the directories that it may import from."""
    location, _, attribute = spec.rpartition(":")
    if not location or not re.fullmatch(r"[^/\\]+", attribute):  # As in C:\x.csv
        raise UsageError(
            f"There is no file {spec!r}. A Python sampler is written module:name or file.py:name, "
            "and a command goes in --cmd."
        )
    current = Path.cwd()
    if not location.endswith(".py"):
        if not all(map(str.isidentifier, location.split("."))):
            raise UsageError(f"There is no file {spec!r}, and {location!r} is no module name.")
        return ImportRecipe(spec, location, [str(current), str(current / "src")])
    path = Path(location).resolve()
    if not path.is_file():
        names = _format_name_list(sorted(file.name for file in path.parent.glob("*.py")))
        raise UsageError(f"There is no file {location!r}. Python files there: {names}.")
    source, root = path.read_bytes(), path.parent
    if _RELATIVE_IMPORT.search(source):  # Its directory is a package, even with no __init__.py.
        root = root.parent
    while (root / "__init__.py").is_file():
        root = root.parent
    name = ".".join(part.replace(".", "_") for part in path.with_suffix("").relative_to(root).parts)
    projects = (p for p in path.parents if any((p / m).exists() for m in _PROJECT_MARKERS))
    project = next(projects, current)
    directories = (root, path.parent, project / "src", project, current)
    return ImportRecipe(spec, name, list(map(str, directories)), path, source)


def import_target(recipe: ImportRecipe) -> Target:
    """Import the module of ``recipe`` in a new scope, and return the object that it names."""
    location, _, attributes = recipe.spec.rpartition(":")
    scope = ImportScope(recipe.directories)
    with closing(GlobalState(HOST_SCOPE)) as state, state.acquire(), redirect_prints():
        importlib.invalidate_caches()
        scope.find_shadowed_modules()
        state.scope = scope
        scope.activate()
        try:
            value: Any = _import_module(recipe)
        except (Exception, SystemExit) as error:
            # The module itself is missing, and not one that it imports.
            if isinstance(error, ModuleNotFoundError) and f"{location}.".startswith(
                f"{error.name}."
            ):
                names = _format_name_list(sorted(file.stem for file in Path().glob("*.py")))
                raise UsageError(
                    f"There is no module {location!r} in the current directory or in {sys.prefix}, "
                    f"and no such file. Modules in this directory: {names}."
                ) from None
            message = f"Importing {location} failed:\n{format_user_traceback(error)}"
            raise SourceError(message) from error
        for name in attributes.split("."):
            if not hasattr(value, name):
                names = _format_name_list(_list_public_names(value, name))
                raise UsageError(f"{location} has no {attributes!r}. It has: {names}.")
            value = getattr(value, name)
    return Target(value, recipe.spec, scope, recipe)


def _import_module(recipe: ImportRecipe) -> ModuleType:
    """Import a module by name, or execute a file's source as a new module."""
    name = recipe.module_name
    if recipe.path is None:
        return importlib.import_module(name)
    while name in sys.modules and not is_user_module(sys.modules[name]):  # As for random.py
        name += "_"
    if package := name.rpartition(".")[0]:
        importlib.import_module(package)
    spec = importlib.util.spec_from_file_location(name, recipe.path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(recipe.source, recipe.path, "exec"), vars(module))
    return module


def _list_public_names(owner: object, requested: str) -> list[str]:
    """List the public attributes of ``owner``, with those most similar to ``requested`` first."""
    names = [
        name
        for name in dir(owner)
        if not name.startswith("_") and not isinstance(getattr(owner, name, None), ModuleType)
    ]
    return list(dict.fromkeys(difflib.get_close_matches(requested, names) + names))


def _format_name_list(names: list[str]) -> str:
    omitted_count = len(names) - _MAX_LISTED_NAMES
    suffix = f" and {omitted_count} more" if omitted_count > 0 else ""
    return (", ".join(names[:_MAX_LISTED_NAMES]) or "none") + suffix
