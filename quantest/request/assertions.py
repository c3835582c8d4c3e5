"""``--assert``: parsing, and the verdict that an interval gives."""

import math
import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from quantest.core.levels import parse_level
from quantest.core.statistic import PROBABILITIES, Kind, Statistic
from quantest.core.units import converted, convertible
from quantest.errors import UsageError
from quantest.methods.statistics.registry import STATISTICS
from quantest.result import Side, Verdict

_HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SPELLINGS = {"≤": "<=", "≥": ">="}
_COMPARISON = re.compile(r"(?P<subject>.+)(?P<relation>[<>]=?|[≤≥])(?P<limit>[^<>=]+)")
_CONTRAST = re.compile(r"(?P<contrast>(pair_)?(diff|ratio))\s*\((?P<inner>.+)\)", re.IGNORECASE)
_SLOWDOWN = re.compile(r"slowdown\s*(\((?P<inner>.+)\))?", re.IGNORECASE)
_COLUMN = r"\s*(?P<quote>['\"]?)(?P<column>.+?)(?P=quote)\s*"
_OF_A_COLUMN = re.compile(
    rf"(?P<name>(p|es)?[\d.][\d./e+-]*%?|[a-z_]+)\s*(\({_COLUMN}\))?", re.IGNORECASE
)
_PROBABILITY = re.compile(
    rf"(?P<name>above|below)\s*\((?P<threshold>[^,]+?)(,{_COLUMN})?\)", re.IGNORECASE
)
_COLUMNS_LISTED = 30  # In an error, which should stay a few lines long
_EXAMPLES = (
    "'p99 < 250', 'mean(wait) <= 3', 'above(250) < 1%' or, in a comparison, 'slowdown(p99) < 5%'"
)


@dataclass(frozen=True)
class Assertion:
    """A limit on a statistic. With no ``column`` it speaks of every column.

    ``contrast`` is a field of ``Difference``. For a slowdown it is "slowdown" until the run knows
    whether its sides are paired: see ``for_sides``.
    """

    text: str
    statistic: Statistic
    relation: str
    limit: float
    column: str | None = None
    contrast: str | None = None
    unit: str | None = None  # Of the limit
    is_slowdown: bool = False  # The limit is on B / A − 1, or for a rate on A / B − 1.

    @property
    def is_upper_limit(self) -> bool:
        return self.relation.startswith("<")

    @property
    def has_worst_case(self) -> bool:
        """Whether it can still be judged with some values infinite, as a mean cannot."""
        return not self.contrast and (self.statistic.is_quantile or self.statistic.is_probability)

    @property
    def is_ratio(self) -> bool:
        return self.contrast in ("ratio", "pair_ratio")

    @property
    def level(self) -> float:
        """Where in the distribution its verdict is decided."""
        on_probability = self.statistic.is_probability and not self.contrast and 0 < self.limit < 1
        return self.limit if on_probability else float(self.statistic.level)

    def in_unit(self, unit: str | None) -> Assertion | None:
        """Return the assertion with its limit in ``unit``, or None if it does not convert."""
        if self.unit is None:
            return self
        if unit is None or not convertible(self.unit, unit):
            return None
        return replace(self, limit=converted(self.limit, self.unit, unit), unit=unit)

    def for_sides(self, *, paired: bool) -> Assertion:
        """Give a slowdown the ratio that it is judged on.

        Only the median is taken pair by pair. The p99 of the pairs' ratios is far above 1 for two
        equal sides, so it says nothing of whether the p99 has changed.
        """
        if not self.is_slowdown:
            return self
        is_median = self.statistic.is_quantile and 2 * self.statistic.level == 1
        return replace(self, contrast="pair_ratio" if paired and is_median else "ratio")

    def on_ratio(self, *, is_rate: bool) -> Assertion:
        """Restate a slowdown as the limit on B / A that means the same."""
        if not self.is_slowdown:
            return self
        ratio = 1 + Decimal(repr(self.limit))
        if is_rate:
            return replace(self, relation=_REVERSED[self.relation], limit=float(1 / ratio))
        return replace(self, limit=float(ratio))

    @property
    def by_pair(self) -> bool:
        return self.contrast in ("pair_diff", "pair_ratio")

    def covers(self, column: str) -> bool:
        """Say whether the assertion names this column, in any letter case, or names none."""
        return self.column is None or self.column.casefold() == column.strip().casefold()

    def verdict(self, lower: float, upper: float) -> Verdict:
        """Judge an interval. It is closed, so on tied data a bound at the limit settles it."""
        if math.isnan(lower) or math.isnan(upper):
            return "undecided"
        ends_hold = [_HOLDS[self.relation](end, self.limit) for end in (lower, upper)]
        return "pass" if all(ends_hold) else "undecided" if any(ends_hold) else "fail"

    def check_side(self, side: Side) -> None:
        """Refuse a --side that leaves out the bound that a pass needs."""
        needed = "upper" if self.is_upper_limit else "lower"
        if side != "both" and (side != needed or self.contrast):
            raise UsageError(f"{self.text!r} can never pass with --side {side}. Drop --side.")


def parse_assertion(text: str) -> Assertion:
    """Read an assertion such as ``p99(wait) < 2ms``, or raise ``UsageError``."""
    comparison = _COMPARISON.fullmatch(text.strip())
    subject = comparison["subject"].strip() if comparison else ""
    kind, found = _parse_contrast(subject)
    if not comparison or not found:
        raise UsageError(f"Cannot read the assertion {text!r}. Write it like {_EXAMPLES}.")
    statistic, column = found
    relation = _SPELLINGS.get(comparison["relation"], comparison["relation"])
    limit, unit = parse_limit(comparison["limit"]) or (math.nan, None)
    if not math.isfinite(limit):
        raise UsageError(f"The limit in {text!r} must be a plain number, or one like 500ms.")
    if unit and kind in ("ratio", "pair_ratio"):
        raise UsageError(f"A ratio has no unit. In {text!r}, write the limit like 1.05.")
    if unit == "%" and (statistic.is_probability or kind == "slowdown"):
        limit, unit = float(Decimal(repr(limit)) / 100), None
    parsed = Assertion(text, statistic, relation, limit, column, kind, unit, kind == "slowdown")
    _check_meaning(parsed)
    return parsed


def _check_meaning(assertion: Assertion) -> None:
    """Refuse a slowdown or a probability whose parts do not go together."""
    text, limit, unit = assertion.text, assertion.limit, assertion.unit
    if assertion.is_slowdown:
        if assertion.statistic.is_probability:
            raise UsageError(f"A probability has no slowdown. In {text!r}, use ratio or diff.")
        if unit or limit <= -1:
            raise UsageError(f"In {text!r}, write the limit like 5% or 0.05, and above -100%.")
    if assertion.statistic.is_probability:
        if assertion.by_pair:
            plain = "ratio" if assertion.is_ratio else "diff"
            raise UsageError(f"One pair has no probability. In {text!r}, use {plain}.")
        if unit or (not assertion.is_ratio and abs(limit) > 1):
            raise UsageError(f"In {text!r}, write the probability like 0.001 or 0.1%.")


def _parse_contrast(subject: str) -> tuple[str | None, tuple[Statistic, str | None] | None]:
    """Split text such as ``ratio(p99(wait))`` into its contrast, if any, and what that is of."""
    if slowdown := _SLOWDOWN.fullmatch(subject):
        inner = slowdown["inner"] or "median"
        return "slowdown", parse_subject(inner) or parse_subject(f"median({inner})")
    if contrast := _CONTRAST.fullmatch(subject):
        return contrast["contrast"].lower(), parse_subject(contrast["inner"])
    return None, parse_subject(subject)


def parse_subject(text: str) -> tuple[Statistic, str | None] | None:
    """Read text such as ``p99(wait)`` as a statistic, and its column if one is named."""
    if not (found := _PROBABILITY.fullmatch(text.strip()) or _OF_A_COLUMN.fullmatch(text.strip())):
        return None
    name, column = found["name"].lower(), found["column"] and found["column"].strip()
    if name in PROBABILITIES:
        threshold = found.groupdict().get("threshold")
        return (parse_probability(name, threshold), column) if threshold else None
    if name != "median" and re.fullmatch("[a-z_]+", name):  # A statistic with no level
        return (Statistic(kind=name), column) if name in STATISTICS.keys() - {"es"} else None
    if name.startswith("es"):
        return Statistic(parse_level(f"p{name[2:]}"), "es"), column
    return Statistic(parse_level(name)), column


def parse_probability(kind: Kind, text: str) -> Statistic:
    """Read the threshold of ``above`` or ``below``, which may have a unit."""
    threshold, unit = parse_limit(text) or (math.nan, None)
    if math.isnan(threshold):
        raise UsageError(f"--{kind} takes a plain number, or one like 500ms, not {text!r}.")
    return Statistic(kind=kind, threshold=threshold + 0.0, unit=unit)


def parse_limit(text: str) -> tuple[float, str | None] | None:
    """Read a number and its unit, if it has one. Return None for any other text."""
    try:
        return float(text.replace("−", "-")), None
    except ValueError:
        from quantest.reading.quantities import parse_quantity

        quantity = parse_quantity(text)
        if quantity is None or quantity.unit is None:
            return None
        return quantity.value, "min" if quantity.unit == "m" else quantity.unit


def check_columns(assertions: Iterable[Assertion], columns: Sequence[str]) -> None:
    """Refuse an assertion that names none of these columns."""
    for assertion in assertions:
        if not any(map(assertion.covers, columns)):
            found = ", ".join(map(repr, columns[:_COLUMNS_LISTED]))
            if len(columns) > _COLUMNS_LISTED:
                found += " and more"
            raise UsageError(f"{assertion.text!r} names no column. The columns are {found}.")


def joint_verdict(verdicts: Iterable[Verdict]) -> Verdict:
    """Join verdicts into one. One failure fails all, and having none is never a pass."""
    seen = set(verdicts)
    return "fail" if "fail" in seen else "pass" if seen == {"pass"} else "undecided"
