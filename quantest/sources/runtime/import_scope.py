"""Gives each sampler its own ``sys.path``, current directory and copies of the user's modules.

Two versions of a model usually have modules of the same names. Each version is imported in an
``ImportScope``, and only the scope of the sampler that is running is in ``sys.modules``. Lazy
imports and pickling by name, as in a process pool, therefore find that sampler's code.
"""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

PACKAGE_DIRECTORY = f"{Path(__file__).parents[2]}{os.sep}"
_STDLIB_DIRECTORIES = tuple(
    f"{directory}{os.sep}"
    for directory in (Path(os.__file__).parent, Path(sys.base_prefix, "DLLs"))
)
# These keep one pool for the whole process in ``_executor``. Its workers keep the modules of the
# first sampler that uses it, so each scope needs its own.
_REUSED_POOL_MODULES = ("joblib.externals.loky.reusable_executor", "loky.reusable_executor")


def get_module_path(module: object) -> str:
    """Return the file of ``module``, the directory of a namespace package, or an empty string."""
    attributes = getattr(module, "__dict__", {})
    path = attributes.get("__file__")
    if path is None and getattr(attributes.get("__spec__"), "submodule_search_locations", None):
        path = next(iter(attributes["__spec__"].submodule_search_locations))
    return path if isinstance(path, str) else ""


def is_user_module(module: object) -> bool:
    """Return whether ``module`` is outside the standard library, site-packages and quantest."""
    path = get_module_path(module)
    return (
        os.path.isabs(path)
        and not path.startswith((PACKAGE_DIRECTORY, *_STDLIB_DIRECTORIES))
        and {"site-packages", "dist-packages"}.isdisjoint(path.split(os.sep))
    )


class ImportScope:
    """The ``directories`` that a sampler imports from, and the user modules that it has imported.

    Attributes
    ----------
    shadowed_names
        The host's top-level modules that are hidden while this scope is active, because
        ``directories`` hold another module of that name.
    shares_host_modules
        The host has imported a module from ``directories``, and may have changed its variables.
    """

    def __init__(self, directories: Sequence[str] = ()) -> None:
        self._directories = directories
        self._path: list[str] = []
        self._inactive_directory = os.curdir
        self._inactive_pools: dict[str, object] = {}
        self._modules: dict[str, ModuleType] = {}
        self.shadowed_names: set[str] = set()
        self.shares_host_modules = False

    def find_shadowed_modules(self) -> None:
        """Compare the host's modules with those in the directories. The host must be active."""
        for name, module in sys.modules.copy().items():
            if not name.isidentifier() or name == "__main__" or not is_user_module(module):
                continue
            spec = PathFinder.find_spec(name, self._directories)
            if (
                spec
                and spec.origin
                and Path(spec.origin) != Path(get_module_path(module)).resolve()
            ):
                self.shadowed_names.add(name)
            elif spec:
                self.shares_host_modules = True

    def activate(self) -> None:
        """Replace the active scope with this one."""
        global _active_scope
        if _active_scope is not self:
            if _active_scope is not HOST_SCOPE:
                _active_scope._uninstall()
            if self is not HOST_SCOPE:
                self._install()
            _active_scope = self

    def _install(self) -> None:
        self._host_path, self._host_modules = sys.path.copy(), sys.modules.copy()
        sys.path[:] = self._path or [*self._directories, *sys.path]
        for name in self._host_modules if self.shadowed_names else ():
            if name.partition(".")[0] in self.shadowed_names:
                del sys.modules[name]
        sys.modules.update(self._modules)
        self._swap_directory_and_pools()

    def _uninstall(self) -> None:
        """Save the path and the user modules that were imported, and restore the host's."""
        self._path, sys.path[:] = sys.path.copy(), self._host_path
        self._modules = {
            name: module
            for name, module in sys.modules.copy().items()
            if module is not self._host_modules.get(name) and is_user_module(module)
        }
        for name in self._modules:
            del sys.modules[name]
        sys.modules.update(self._host_modules | sys.modules)
        self._swap_directory_and_pools()

    def _swap_directory_and_pools(self) -> None:
        """Exchange those in use with the inactive ones, which are the host's or this scope's."""
        with suppress(OSError):  # The sampler may have removed a directory that it was in.
            directory, self._inactive_directory = self._inactive_directory, os.getcwd()
            os.chdir(directory)
        for name in sys.modules.keys() & _REUSED_POOL_MODULES:
            variables, pools = vars(sys.modules[name]), self._inactive_pools
            variables["_executor"], pools[name] = pools.get(name), variables["_executor"]


def get_host_path() -> list[str]:
    """Return ``sys.path`` without the entries of any sampler."""
    scope = _active_scope
    return sys.path.copy() if scope is HOST_SCOPE else scope._host_path


HOST_SCOPE = _active_scope = ImportScope()
