"""The methods by name. Each defines ``METHOD``, and is loaded only when it is chosen."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from quantest.core.option_values import choice

if TYPE_CHECKING:
    from quantest.methods.base import Method


class ColumnOption(NamedTuple):
    """Names a method's further columns, and so selects it. With ``specs``, as NAME=SPEC pairs."""

    flag: str
    keyword: str
    help: str
    specs: bool = False
    designs: tuple[str, ...] = ()  # Methods that may be named with it, to choose the design


METHODS: dict[str, ColumnOption | None] = {
    "auto": None,
    "binomial": None,
    "anytime": None,
    "steady": None,
    "replicated": None,
    "zoom": None,
    "stochastic": None,
    "normal": None,
    "sections": None,
    "jackknife": None,
    "bootstrap": None,
    "control": ColumnOption(
        "--control", "controls", "A column with a known quantile or law.", specs=True
    ),
    "weighted": ColumnOption(
        "--weights",
        "weights",
        "A column of likelihood ratios.",
        designs=("binomial", "steady", "replicated"),
    ),
    "rare": None,
    "sobol": None,
}
NAMES = tuple(METHODS)
COLUMN_OPTIONS = {name: option for name, option in METHODS.items() if option}


def load(name: str, design: str | None = None) -> Method:
    """Return a method. ``design`` is one of the ``designs`` of its column option."""
    module = import_module(f"quantest.methods.{choice('The method', name, NAMES)}")
    method: Method = module.under(design) if design else module.METHOD
    return method
