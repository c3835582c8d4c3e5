"""The parts of a result: its rows, columns, contrasts, verdicts, warnings and points."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from quantest.warning_codes import WarningCode

CONTRASTS = ("diff", "ratio", "pair_diff", "pair_ratio")

type Params = Mapping[str, Any]  # A point of a sweep
type Key = tuple[str | None, str, str | None]  # A series: its side, column and group
Side = Literal["both", "upper", "lower"]
Verdict = Literal["pass", "fail", "undecided"]
Stop = Literal[
    "precision",
    "decided",
    "sample-count",
    "end-of-input",
    "max-samples",
    "max-time",
    "unstable",
    "interrupted",
    "error",
]


@dataclass(frozen=True)
class Notice:
    """A warning.

    Attributes
    ----------
    code : str
        Its kind, such as "too-few-samples". Codes stay the same from release to release.
    message : str
        The symptom and what to try. Its wording may change.
    """

    code: WarningCode
    message: str
    # The rest tells a report which rows the warning is about.
    _subject: str = field(default="", repr=False, compare=False)  # The message's words up to ": "
    _key: Key | None = field(default=None, repr=False, compare=False)  # None for a whole source
    _rows: tuple[str, ...] = field(default=(), repr=False, compare=False)  # If empty, all its rows
    _of_pairs: bool = field(default=False, repr=False, compare=False)  # Of pair_ratio or pair_diff
    _aside: bool = field(default=False, repr=False, compare=False)  # No verdict rests on it.
    # What the message was made from, if it may be said again of another row. See core.wording.
    _template: str = field(default="", repr=False, compare=False)
    _counts: tuple[tuple[str, int], ...] = field(default=(), repr=False, compare=False)


@dataclass(frozen=True)
class Quantile:
    """One quantile of one column, with its confidence interval.

    Attributes
    ----------
    column : str
        The column's name. Values that have no name are called "value".
    p : float
        The level, such as 0.99.
    estimate : float
        The estimated quantile.
    lower, upper : float
        The bounds of the interval. An unbounded side is ``-inf`` or ``inf``.
    n : int
        How many values the row used.
    effective_n : float
        How many independent values would be as precise.
    method : str
        The method that made the interval.
    precision_met : bool or None
        Whether the row meets the target. It is None if there is no target.
    exact : bool
        Whether the estimate is the exact sample quantile of the values used.
    details : mapping
        The method's own figures, such as "replications", or "rhat" for chains.
    group : str or None
        The row's group, with ``by``.
    source : str or None
        The row's side in a comparison: "A", "B" and so on.
    params : mapping or None
        The row's point of a sweep.

    Examples
    --------
    >>> import quantest
    >>> row = quantest.estimate(range(1, 72), p=0.99)["p99"]
    >>> row.estimate, row.lower, row.upper
    (71.0, 68.0, inf)
    """

    column: str
    p: float
    estimate: float
    lower: float
    upper: float
    n: int
    effective_n: float
    method: str
    precision_met: bool | None
    exact: bool
    details: Mapping[str, Any] = field(default_factory=dict)
    group: str | None = None
    source: str | None = None
    params: Params | None = None


@dataclass(frozen=True)
class Estimate:
    """A mean, probability or expected shortfall of one column, with its confidence interval.

    Attributes
    ----------
    statistic : str
        What is estimated, spelled as in an assertion: "mean", "above(250)" or "es97.5".
    column, estimate, lower, upper, n, effective_n, method, precision_met, exact, details
        As for a ``Quantile``.
    group, source, params
        As for a ``Quantile``.
    """

    column: str
    statistic: str
    estimate: float
    lower: float
    upper: float
    n: int
    effective_n: float
    method: str
    precision_met: bool | None
    exact: bool
    details: Mapping[str, Any] = field(default_factory=dict)
    group: str | None = None
    source: str | None = None
    params: Params | None = None


type AnyRow = Quantile | Estimate


@dataclass(frozen=True)
class Column:
    """A summary of the values of one column, in one group and on one side.

    Attributes
    ----------
    name : str
        The column's name.
    n, missing : int
        How many values it has, and how many were NaN or empty and left out.
    min, max : float
        Its least and its largest value.
    mean, sd, skewness, kurtosis : float or None
        Its moments, with ``moments=True``. The kurtosis is the excess over a normal's.
    group, source, params
        As for a ``Quantile``.
    unit : str or None
        The unit of its values, if that is known.
    main : bool or None
        In a known tool's output, whether this is the tool's main measure.
    label : str or None
        In a known tool's output, the name of its benchmark.
    role : str or None
        "clock", "counter" or "identifier", if it seems to be one and was not asked for.
    failed : int or None
        How many of its runs failed, where a tool marks them.
    """

    name: str
    n: int
    missing: int
    min: float
    max: float
    mean: float | None = None
    sd: float | None = None
    skewness: float | None = None
    kurtosis: float | None = None
    group: str | None = None
    source: str | None = None
    unit: str | None = None
    main: bool | None = None
    label: str | None = None
    role: str | None = None
    params: Params | None = None
    failed: int | None = None
    _is_rate: bool = field(default=False, repr=False, compare=False)  # More is better.


@dataclass(frozen=True)
class Range:
    """An estimate with its confidence interval.

    Attributes
    ----------
    estimate : float
        The estimated value.
    lower, upper : float
        The bounds. An unbounded side is ``-inf`` or ``inf``.
    """

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Difference:
    """How one statistic of a later side, here called B, differs from that of side A.

    Attributes
    ----------
    column : str
        The column's name on side A.
    p : float or None
        The quantile's level. It is None where there is a ``statistic``.
    diff, ratio : Range
        B − A and B / A.
    group : str or None
        B's group.
    source : str
        The side that is compared with A: "B", "C" and so on.
    pair_diff, pair_ratio : Range or None
        For paired sides, the same statistic of B − A and of B / A taken pair by pair.
    statistic : str or None
        The name of a statistic that is no quantile, such as "mean".
    params : mapping or None
        The point of a sweep.
    """

    column: str
    p: float | None
    diff: Range
    ratio: Range
    group: str | None = None
    source: str = "B"
    pair_diff: Range | None = None
    pair_ratio: Range | None = None
    statistic: str | None = None
    params: Params | None = None
    _sides: tuple[Key, ...] = field(default=(), repr=False, compare=False)  # A's series, then B's


@dataclass(frozen=True)
class Judgement:
    """The verdict on one assertion.

    Attributes
    ----------
    text : str
        The assertion as it was given.
    verdict : str
        "pass" if every interval that it speaks of meets the limit, "fail" if one lies wholly
        beyond the limit, and otherwise "undecided".
    params : mapping or None
        The point of a sweep at which it was judged.
    """

    text: str
    verdict: Verdict
    params: Params | None = None
    # The verdict on each series that it speaks of. That on a contrast goes under B's series.
    _verdicts: tuple[tuple[Key, Verdict], ...] = field(default=(), repr=False, compare=False)
    # Some interval would have decided it, but the input gives cause for doubt.
    _withheld: bool = field(default=False, repr=False, compare=False)


@dataclass(frozen=True)
class Point:
    """How the run at one point of a sweep ended.

    Attributes
    ----------
    params : mapping
        The value of each swept parameter.
    stop, n, seconds, error
        As for a ``Result``, of this point alone.
    """

    params: Params
    stop: Stop
    n: int
    seconds: float
    error: str | None = None


def side_name(place: int) -> str:
    """Name a comparison's side by its place from 0: A to Z, then AA, as a spreadsheet does."""
    return (side_name(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def point_name(params: Params | None) -> str:
    """Name a point of a sweep, as in "load=0.5, servers=2"."""
    return ", ".join(f"{key}={value}" for key, value in (params or {}).items())
