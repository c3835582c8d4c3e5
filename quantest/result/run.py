"""The result of a run, with the methods that show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, ClassVar, cast

from quantest.result.rows import (
    AnyRow,
    Column,
    Difference,
    Estimate,
    Judgement,
    Key,
    Notice,
    Params,
    Point,
    Quantile,
    Side,
    Stop,
    side_name,
)
from quantest.result.strict_json import document
from quantest.warning_codes import WarningCode


@dataclass(frozen=True)
class Asked:
    """What a run was asked for, so that its report can keep to that."""

    statistics: tuple[str, ...] = ()  # The names of those that were asked of every column
    stats: tuple[str, ...] = ()  # Each --stat, as it was typed
    columns: bool = False  # --column was given, so no column is a tool's side measure.
    unit: bool = False  # --unit was given, so no row gets another.
    full: bool = False
    scenarios: tuple[Params, ...] = ()  # Each side's parameters, if the sides are a sweep's points
    plot: bool = False
    plot_kind: str | None = None


@dataclass(frozen=True)
class Trace:
    """What a plot needs beyond the rows."""

    # Each series' values, evenly thinned. The ratios of pairs go under a side such as "B/A".
    sketches: Mapping[Key, Any] = field(default_factory=dict)
    history: Sequence[Sequence[AnyRow]] = ()  # The rows of each earlier check


@dataclass(frozen=True)
class Result:
    """What a run found. Printing it gives the table, and a notebook shows it as HTML.

    Attributes
    ----------
    source : str
        What the values came from.
    method, confidence, side, joint
        The options of those names, as they were used.
    seed : int
        The seed that repeats the run.
    n : int
        How many values were taken, from all sources together.
    seconds : float
        How long the run took.
    stop : str
        Why it ended: "precision", "decided", "sample-count", "end-of-input", "max-samples",
        "max-time", "unstable", "interrupted" or "error".
    quantiles : tuple of Quantile
        A row for each level, column, group, side and point.
    statistics : tuple of Estimate
        The same for means, probabilities and shortfalls.
    columns : tuple of Column
        A summary of each column.
    assertions : tuple of Judgement
        The verdict on each assertion.
    warnings : tuple of Notice
        Every warning, each with a ``code`` and a ``message``.
    differences : tuple of Difference, or None
        In a comparison, each later side's change from the first.
    sources : tuple of str, or None
        In a comparison, the label of each side.
    error : str or None
        The message of the error that ended the run.
    measure : str or None
        "time" or "cpu", if the values are seconds that quantest measured.
    notes : tuple of str, or None
        What would decide an undecided verdict, how the input was read, and what is assumed.
    points : tuple of Point, or None
        In a sweep, how each point ended that was begun.

    Examples
    --------
    >>> import quantest
    >>> result = quantest.estimate(range(1, 101), p=0.5, assertions="p50 < 80")
    >>> result["p50"].estimate
    50.0
    >>> result.assertions[0].verdict
    'pass'
    """

    source: str
    method: str
    confidence: float
    side: Side
    joint: bool
    seed: int
    n: int
    seconds: float
    stop: Stop
    quantiles: tuple[Quantile, ...]
    columns: tuple[Column, ...]
    assertions: tuple[Judgement, ...] = ()
    warnings: tuple[Notice, ...] = ()
    differences: tuple[Difference, ...] | None = None
    sources: tuple[str, ...] | None = None
    error: str | None = None
    measure: str | None = None
    notes: tuple[str, ...] | None = None
    statistics: tuple[Estimate, ...] = ()
    points: tuple[Point, ...] | None = None
    _unanswered: bool = field(default=False, repr=False)  # The command line would exit 3.
    _live: bool = field(default=True, repr=False)  # A sampler or command gave the values.
    _goal: float | None = field(default=None, repr=False)  # The n that an unmet target takes
    _replications: int = field(default=0, repr=False)  # Of each side, where each is a call
    _advice: tuple[str, ...] = field(default=(), repr=False)  # The notes on undecided verdicts
    _asked: Asked = field(default=Asked(), repr=False, compare=False)
    # Set by ``with_trace``. As a field, its arrays would go wherever ``asdict`` is sent.
    _trace: ClassVar[Trace] = Trace()

    def __post_init__(self) -> None:
        """Turn each warning's code into plain text, which any serialiser takes."""
        plain = (replace(each, code=cast(WarningCode, str(each.code))) for each in self.warnings)
        object.__setattr__(self, "warnings", tuple(plain))

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of ``--format json``, as dicts and lists. An open bound is None."""
        return document(self)

    def to_frame(self) -> Any:
        """Return the rows as a pandas frame, with the columns of the CSV and a column ``name``.

        ``name`` spells each row as an assertion would, as in "p95", "mean" or "ratio(p95)".

        Examples
        --------
        >>> import quantest
        >>> frame = quantest.estimate({"wait": range(1, 101)}, p=0.95, mean=True).to_frame()
        >>> frame.pivot(index="column", columns="name", values="estimate").loc["wait"].to_dict()
        {'mean': 50.5, 'p95': 95.0}
        """
        return _views().as_frame(self)

    def to_markdown(self, *, full: bool | None = None) -> str:
        """Return the report for a pull request or a job summary, as ``--format markdown`` does.

        Parameters
        ----------
        full : bool, optional
            Show every row, contrast and warning. By default, as the run's own ``full`` says.
        """
        return str(_views().as_text(self, "markdown", full))

    def to_html(self, *, full: bool | None = None) -> str:
        """Return the report as one HTML page that needs no network, as ``--format html`` does.

        The page holds the plot if matplotlib is installed.

        Parameters
        ----------
        full : bool, optional
            Show every row, contrast and warning. By default, as the run's own ``full`` says.
        """
        return str(_views().as_text(self, "html", full))

    def plot(self) -> Any:
        """Return the matplotlib figure that ``--plot`` would save. A notebook shows it.

        To choose the kind of plot, give the run ``plot=True`` and ``plot_kind``.

        Raises
        ------
        UsageError
            If matplotlib is not installed.
        """
        return _views().as_figure(self)

    def check(self) -> None:
        """Fail a test unless every assertion passed and the run got what it was asked for.

        Raises
        ------
        AssertionError
            With the table as its message, wherever the command line would not exit 0.

        Examples
        --------
        >>> import quantest
        >>> quantest.estimate("scipy.stats:expon", assertions="p99 < 5", seed=1).check()
        """
        __tracebackhide__ = True  # pytest then points at the caller.
        failed = any(each.verdict == "fail" for each in self.assertions)
        if failed or self._unanswered or self.stop in ("error", "interrupted"):
            raise AssertionError(_views().why_not_passed(self))

    def __bool__(self) -> bool:
        """Return False if any assertion failed or is undecided, so that ``assert result`` fails."""
        return all(each.verdict == "pass" for each in self.assertions)

    def __getitem__(self, name: str | tuple[str, ...]) -> Any:
        """Return one row, or one contrast, by its spelling in an assertion.

        Parameters
        ----------
        name : str or tuple of str
            Such as "p99", "mean(wait)" or "ratio(p50)". Further items name the row's group, side
            or point, as in ``result["p99", "login"]``.

        Returns
        -------
        Quantile, Estimate or Range

        Raises
        ------
        KeyError
            If no row fits, or several do. The message lists the names to choose from.
        """
        return _views().named_row(self, name)

    __iter__ = None  # Python would otherwise try to iterate by number.

    def __str__(self) -> str:
        return str(_views().as_text(self, "table")).rstrip("\n")

    def _repr_html_(self) -> str:
        return str(_views().for_notebook(self))

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))


def with_trace(result: Result, trace: Trace) -> Result:
    """Return a copy of a result that also holds what its plot needs."""
    traced = replace(result)
    object.__setattr__(traced, "_trace", trace)
    return traced


def _views() -> Any:
    """Load the module that shows a result. It lies in a higher layer, so it is loaded by name."""
    return import_module("quantest.report.views")


def source_labels(result: Result) -> dict[str, str]:
    """Return the label of each side of a comparison, by the side's letter."""
    return {side_name(place): label for place, label in enumerate(result.sources or ())}


def rows_of(result: Result) -> tuple[AnyRow, ...]:
    """Return the quantiles, and then the other statistics."""
    return *result.quantiles, *result.statistics
