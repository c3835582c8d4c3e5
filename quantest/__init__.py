"""Quantiles of any sampler, command or file, with confidence intervals that hold.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from quantest.errors import Interrupted, QuantestError, SourceError, UsageError
from quantest.version import __version__

if TYPE_CHECKING:
    from quantest.api import compare, estimate, plan
    from quantest.result import Result

__all__ = [
    "Interrupted",
    "QuantestError",
    "Result",
    "SourceError",
    "UsageError",
    "__version__",
    "compare",
    "estimate",
    "plan",
]

# Loaded on first use, so that `quantest --help` does not wait for NumPy.
_LAZY = {"compare": "api", "estimate": "api", "plan": "api", "Result": "result"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'quantest' has no attribute {name!r}")
    return getattr(import_module(f"quantest.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
