"""The options as the parameters of a NumPy-style docstring."""

import re
import textwrap
from collections.abc import Callable, Iterator
from typing import get_args

from quantest.request.keywords import OPTIONS, Options

_PLACEHOLDER = re.compile(r"^( *)\{keywords\}$", re.MULTILINE)
_WIDTH = 88  # With the indents of a docstring and of help(), a line stays within 100 columns.


def with_keywords[Function: Callable[..., object]](function: Function) -> Function:
    """Replace the line ``{keywords}`` in a function's docstring by an entry for each option."""

    def entries(found: re.Match[str]) -> str:
        return "\n".join(found[1] + line for line in _lines())

    function.__doc__ = _PLACEHOLDER.sub(entries, function.__doc__ or "")
    return function


def _lines() -> Iterator[str]:
    for keyword, option in OPTIONS.items():
        yield f"{keyword} : {_type_name(keyword)}, optional"
        flags = option.flags_for(keyword)
        renamed = f" The flag is {flags[-1]}." if option.flags and keyword not in flags[-1] else ""
        yield from (f"    {line}" for line in textwrap.wrap(option.help + renamed, _WIDTH))


def _type_name(keyword: str) -> str:
    """Write a keyword's type without None and the names of modules, as in "float or str"."""
    hint = Options.__annotations__[keyword].__origin__
    kinds = (kind for kind in get_args(hint) or [hint] if kind is not type(None))
    names = (str(kind) if get_args(kind) else kind.__name__ for kind in kinds)
    return re.sub(r"(\w+\.)+", "", " or ".join(names))
