"""Checks the options against each other, and turns them into a ``Request``."""

import difflib
import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quantest.core.levels import DEFAULT_LEVELS
from quantest.core.option_values import pairs, texts
from quantest.core.source_options import DrawOptions, ReadOptions, Selection
from quantest.core.statistic import PROBABILITIES, Statistic
from quantest.core.targets import Target
from quantest.errors import UsageError
from quantest.methods import registry
from quantest.methods.base import Method
from quantest.request.assertions import Assertion, parse_probability
from quantest.request.exclusions import check_exclusions
from quantest.request.keywords import OPTIONS
from quantest.request.steering import steering_for
from quantest.request.sweep import Sweep
from quantest.result import Params, Side, Stop

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

type Checked = Mapping[str, Any]  # Every option by its keyword, after its own check
_DEFAULT_MAX_SAMPLES = 10**9  # Ends a run that can never meet its target
_PLOT_SKETCH = 30_000  # Values that draw a smooth curve out to p99.9, in 240 kB a series


@dataclass(frozen=True)
class Request:
    """What a run is asked to do. A field named like an option holds that option's value."""

    statistics: tuple[Statistic, ...]  # All that are estimated. The quantiles come first.
    of_every_column: tuple[Statistic, ...]  # Those of --p, --mean, --above, --below and --es
    stats: tuple[Assertion, ...]  # The rows of --stat, whose limits mean nothing
    sweep: Sweep
    confidence: float
    joint: bool
    side: Side
    method: Method
    settings: Mapping[str, Any]
    warmup: int
    find_warm_up: bool
    warmup_each: int
    find_warm_up_each: bool
    allow_drift: bool
    block: int | None
    extras: Mapping[str, object]  # The method's further columns, each with any SPEC
    counts: str | None
    moments: bool
    assertions: tuple[Assertion, ...]
    paired: bool
    n: int | None
    target: Target
    min_samples: int
    max_samples: int | None
    max_time: float | None
    selection: Selection
    reading: ReadOptions
    drawing: DrawOptions
    full: bool
    plot: bool
    plot_file: Path | None
    plot_kind: str | None
    sketch_size: int  # How many values of each series to keep for a plot
    scenarios: tuple[Params, ...] = ()  # Each side's parameters, if the sides are a sweep's points

    @property
    def named_rows(self) -> tuple[Assertion, ...]:
        """The rows that --stat and --assert name."""
        return *self.stats, *self.assertions

    def reports(self, statistic: Statistic, column: str) -> bool:
        """Say whether this row is in the result. With --stat, only those asked for are."""
        if not self.stats or statistic in self.of_every_column:
            return True
        return any(row.statistic == statistic and row.covers(column) for row in self.named_rows)

    @property
    def levels(self) -> tuple[Fraction, ...]:
        """The levels of the quantiles."""
        return tuple(each.level for each in self.statistics if each.is_quantile)

    @property
    def means(self) -> tuple[Statistic, ...]:
        """The statistics that are not quantiles: means, probabilities and shortfalls."""
        return tuple(each for each in self.statistics if not each.is_quantile)

    @property
    def fixed_count(self) -> bool:
        """Whether -n or --replications says when the run ends."""
        return self.n is not None or self.drawing.replications is not None

    def limit(self, *, live: bool) -> tuple[float, Stop]:
        """Return the most rows to take from a source, and the reason to give on getting there."""
        if self.n is not None and self.n <= (self.max_samples or math.inf):
            return self.n, "sample-count"
        is_endless = live and self.drawing.replications is None
        return self.max_samples or (_DEFAULT_MAX_SAMPLES if is_endless else math.inf), "max-samples"


def checked_options(options: Mapping[str, Any]) -> Checked:
    """Put each option through its own check, and fill in the defaults."""
    for keyword in options.keys() - OPTIONS.keys():
        close = difflib.get_close_matches(keyword, OPTIONS, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise UsageError(f"There is no option {keyword!r}.{hint}")
    return {key: option.checked(key, options.get(key)) for key, option in OPTIONS.items()}


def parse_options(options: Mapping[str, Any]) -> Request:
    """Make the request that the keywords of ``estimate`` or ``compare`` stand for."""
    given = checked_options(options)
    method, extras = _method(given)
    target, of_every_column = _target(given), _of_every_column(given)
    statistics = _statistics(of_every_column, given["stats"], given["assertions"])
    for assertion in given["assertions"]:
        assertion.check_side(given["side"])
    _check_counts(given, target)
    check_exclusions(given.get, method, statistics, (*given["stats"], *given["assertions"]))
    plot = given["plot"]
    if given["plot_kind"] and not plot:
        raise UsageError("--plot-kind needs --plot FILE, or --format html.")
    further_columns = tuple(extras) if given["counts"] is None else (given["counts"],)
    return _record(
        Request,
        given,
        statistics=statistics,
        of_every_column=of_every_column,
        method=method,
        settings=method.resolve(given["settings"]),
        warmup=_fixed(given["warmup"]),
        find_warm_up=given["warmup"] == "auto",
        warmup_each=_fixed(given["warmup_each"]),
        find_warm_up_each=given["warmup_each"] == "auto",
        extras=extras,
        target=target,
        selection=_record(
            Selection,
            given,
            columns=given["column"],
            extras=further_columns,
            by=() if given["by"] == ("none",) else given["by"],
            pools_groups=given["by"] == ("none",),
        ),
        reading=_record(ReadOptions, given, paired=False),
        drawing=_drawing(given, method, statistics, options.get("args")),
        plot=bool(plot),
        plot_file=plot if isinstance(plot, Path) else None,
        sketch_size=_PLOT_SKETCH if plot else 0,
    )


def _record[Record: DataclassInstance](
    kind: type[Record], given: Checked, **derived: object
) -> Record:
    """Make a record whose fields are ``derived``, or else take the option of the same name."""
    same_names = {field.name: given[field.name] for field in fields(kind) if field.name in given}
    return kind(**same_names | derived)


def _fixed(warm_up: int | str) -> int:
    """Return how many values are dropped unseen. With ``auto`` there are none."""
    return warm_up if isinstance(warm_up, int) else 0


def _target(given: Checked) -> Target:
    width, unit = given["width"] or (None, None)
    return _record(Target, given, width=width, width_unit=unit)


def _of_every_column(given: Checked) -> tuple[Statistic, ...]:
    """List the statistics that --p, --mean, --above, --below and --es ask for."""
    asked = list(map(Statistic, given["p"]))
    if given["mean"]:
        asked.append(Statistic(kind="mean"))
    asked += (parse_probability(kind, text) for kind in PROBABILITIES for text in given[kind])
    asked += (Statistic(level, "es") for level in given["es"])
    return tuple(asked)


def _statistics(
    asked: Sequence[Statistic], stats: Sequence[Assertion], assertions: Sequence[Assertion]
) -> tuple[Statistic, ...]:
    """List every statistic that the run estimates, with the quantiles first."""
    only_pairs = bool(assertions) and all(each.by_pair for each in assertions)
    if not (asked or stats or only_pairs):
        asked = list(map(Statistic, DEFAULT_LEVELS))
    every = dict.fromkeys([*asked, *(each.statistic for each in (*stats, *assertions))])
    return tuple(sorted(every, key=lambda each: not each.is_quantile))


def _check_counts(given: Checked, target: Target) -> None:
    """Refuse options that disagree on how many values to take."""
    n, least = given["n"], given["min_samples"]
    if n is not None and target:
        raise UsageError("-n fixes the count, so it cannot go with a target. Use --max-samples.")
    if given["replications"] is not None and (target or n is not None):
        other = "a target" if target else "-n"
        raise UsageError(f"--replications fixes the count, so it cannot go with {other}. Drop one.")
    for flag, most in (("-n", n), ("--max-samples", given["max_samples"])):
        if most is not None and most < least:
            raise UsageError(f"{flag} {most} is below --min-samples {least}. Change one of them.")
    if n is not None and (warmup := _fixed(given["warmup"])) >= n:
        raise UsageError(f"--warmup {warmup} would drop all of -n {n}, which counts it. Raise -n.")


def _method(given: Checked) -> tuple[Method, dict[str, object]]:
    """Return the method, and its further columns. Naming such a column selects its method."""
    name, options = given["method"], registry.COLUMN_OPTIONS
    named = {key: found for key, option in options.items() if (found := _columns(given, option))}
    if len(named) > 1:
        flags = " and ".join(options[key].flag for key in named)
        raise UsageError(f"{flags} select different methods. Give only one.")
    for key, columns in named.items():
        if name in options[key].designs:
            return registry.load(key, name), columns
        return registry.load(key), columns
    if name in options:
        raise UsageError(f"The {name} method needs {options[name].flag}, to name its column.")
    return registry.load(name or "auto"), {}


def _columns(given: Checked, option: registry.ColumnOption) -> dict[str, object]:
    """Return the columns that one of a method's options names, each with any SPEC."""
    named = given[option.keyword]
    return dict(named) if option.specs else dict.fromkeys(texts(named))


def _drawing(
    given: Checked, method: Method, statistics: Sequence[Statistic], typed_args: object
) -> DrawOptions:
    """Gather the options for drawing, with a new seed if none was given."""
    seed = given["seed"]
    return _record(
        DrawOptions,
        given,
        seed=secrets.randbits(31) if seed is None else seed,
        seed_given=seed is not None,
        placeholders={key: str(value) for key, value in pairs("--arg", typed_args)},
        measure=None if given["measure"] == "value" else given["measure"],
        paired=False,  # Only the sources know whether they are drawn side by side.
        steering=steering_for(method, statistics, given.get) if method.steers else None,
        number_every_call=bool(
            given["replications"] or given["warmup_each"] or method.needs_replications
        ),
    )
