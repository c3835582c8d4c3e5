"""What is known of a control: one quantile, or its whole distribution."""

import ast
import difflib
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from quantest.errors import UsageError
from quantest.stats.inverses import checked_quantile

_QUARTILES = (0.25, 0.5, 0.75)
_LONGEST_SPEC = 500  # Characters. No real one is so long, and the parser would recurse too deeply.
_ARITHMETIC: dict[type[ast.operator], Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_FORMS = "its quantile at p, or a SciPy distribution such as expon(scale=2)"


@dataclass(frozen=True)
class KnownQuantile:
    """P(control ≤ ``value``) = ``share``, and ``value`` is the control's quantile at ``level``."""

    level: Fraction
    value: float
    share: float


@dataclass(frozen=True)
class Spec:
    """``quantiles`` holds, for each level asked, the control's quantiles that might follow it.

    A distribution also gives the one at 1 − p, for a control that falls as the output rises, and
    its ``quartiles``, at which a wrong distribution shows soonest.
    """

    quantiles: dict[Fraction, tuple[KnownQuantile, ...]]
    quartiles: tuple[KnownQuantile, ...] = ()


def parse_spec(name: str, given: object, levels: Sequence[Fraction]) -> Spec:
    """Read what --control says of a control: a number, or a distribution or its name."""
    flag = f"--control {name}"
    known = _from_text(flag, given) if isinstance(given, str) else given
    if isinstance(known, int | float | np.number | Fraction) and math.isfinite(known):
        if len(levels) > 1:
            raise UsageError(
                f"{flag}={given} is the control's quantile at one level, and {len(levels)} are "
                "asked for. Choose one with --p, or give a distribution such as expon(scale=2)."
            )
        return Spec({levels[0]: (KnownQuantile(levels[0], float(known), float(levels[0])),)})
    inverse = getattr(known, "ppf", None) or getattr(known, "icdf", None)
    cdf = getattr(known, "cdf", None)
    if inverse is None or cdf is None:
        raise UsageError(f"{flag} takes {_FORMS}, not {given!r}.")
    wanted = [*levels, *(1 - level for level in levels), *map(Fraction, _QUARTILES)]
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(inverse([float(level) for level in wanted]), np.float64)
            if values.shape == (len(wanted),) and not np.isnan(values).any():
                guesses = zip(map(float, wanted), values.tolist(), strict=True)
                values = np.array([checked_quantile(cdf, p, guess) for p, guess in guesses])
            shares = np.asarray(cdf(values), np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{flag}={given} has the wrong parameters: {_cause(error)}.") from None
    if values.shape != (len(wanted),) or np.isnan(values + shares).any():
        raise UsageError(f"{flag}={given} has no quantiles. Check its parameters.")
    found = map(KnownQuantile, wanted, values.tolist(), shares.tolist(), strict=True)
    quantiles = {each.level: each for each in found}
    return Spec(
        {level: (quantiles[level], quantiles[1 - level]) for level in levels},
        tuple(quantiles[level] for level in wanted[-len(_QUARTILES) :]),
    )


@lru_cache(maxsize=64)  # Each column and group asks again.
def _from_text(flag: str, text: str) -> Any:
    """Return the number or the distribution that a text names. It is parsed, and never run."""
    try:
        if len(text) > _LONGEST_SPEC:
            raise ValueError
        tree = ast.parse(text.strip(), mode="eval").body
        call = tree if isinstance(tree, ast.Call) else ast.Call(tree, [], [])
        if not isinstance(call.func, ast.Name | ast.Attribute):
            return _number(tree)
        args = [_number(arg) for arg in call.args]
        keywords = {str(keyword.arg): _number(keyword.value) for keyword in call.keywords}
    except SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError:
        raise UsageError(f"{flag} takes {_FORMS}, not {text!r}.") from None
    family = _family(flag, ast.unparse(call.func).removeprefix("scipy.").removeprefix("stats."))
    try:
        return family(*args, **keywords)
    except TypeError as error:
        raise UsageError(f"{flag}={text} has the wrong parameters: {_cause(error)}.") from None


def _family(flag: str, name: str) -> Any:
    """Find SciPy's distribution of this name, or suggest the nearest name."""
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if name not in families:
        close = difflib.get_close_matches(name, families, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise UsageError(f"{flag} takes {_FORMS}, and SciPy has none called {name!r}.{hint}")
    return families[name]


def _number(node: ast.expr) -> float:
    """Evaluate arithmetic on plain numbers. Raise ValueError for any other expression."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return -_number(node.operand) if isinstance(sign, ast.USub) else _number(node.operand)
        case ast.BinOp(op=operation) if type(operation) in _ARITHMETIC:
            return _ARITHMETIC[type(operation)](_number(node.left), _number(node.right))
    raise ValueError


def _cause(error: Exception) -> str:
    return str(error).rpartition("() ")[2]  # SciPy names a private function first.
