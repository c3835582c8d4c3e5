"""The library's three functions, and the run that the command line shares with them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Unpack

from quantest.core.halting import StopSignals
from quantest.core.interval import IntervalRequest
from quantest.core.levels import DEFAULT_LEVELS
from quantest.core.option_values import pairs
from quantest.core.source_options import parallel_flag
from quantest.core.targets import default_rank_error
from quantest.engine import runner
from quantest.engine.loop import Observer
from quantest.errors import QuantestError, UsageError
from quantest.request.keywords import Levels, Number, Options
from quantest.request.manual import with_keywords
from quantest.request.options import Request, checked_options, parse_options
from quantest.result import Plan, Plans, Result, rows_of
from quantest.sources.specs import parse_source_specs
from quantest.stats.ranks import fewest_values, values_for_rank_error

# Any result may be asked for its plot, and so many values a series draw its body, in 16 kB.
# A parallel run keeps none unasked, since its workers would have to send every value.
_SKETCH_IN_CASE = 2000


@with_keywords
def estimate(source: object = None, **options: Unpack[Options]) -> Result:
    """Draw from a source until its quantiles are precise enough, and give them with intervals.

    The estimate of level p from n values is the value of rank ⌈np⌉. With no target such as
    ``rel_width``, data is read to its end, and a sampler runs to a small rank error. Each keyword
    takes a Python value or the text of its flag, so ``rel_width=0.01`` equals ``rel_width="1%"``.

    Parameters
    ----------
    source : callable, distribution, iterator, array, data frame, chains, path or list of paths
        Where the values come from. A callable may take a batch size ``n``, a NumPy ``rng``, a
        ``seed``, or nothing. Chains are ArviZ's or xarray's objects. Text may also be
        ``"module:name"`` for a sampler, a pattern such as ``"run-*.csv"``, or ``"-"`` for standard
        input. Leave it out to use ``cmd``.
    {keywords}

    Returns
    -------
    Result
        The estimates, their intervals, any verdicts and any warnings. An unmet target or a failed
        assertion is a result and not an error: ``Result.check`` turns it into one.

    Raises
    ------
    UsageError
        If the request makes no sense.
    SourceError
        If the source fails or is empty. Its ``result`` has what was gathered.
    Interrupted
        On Ctrl-C. Its ``result`` has what was gathered.

    Examples
    --------
    >>> import quantest
    >>> def loss(n, rng):
    ...     return rng.lognormal(size=n)
    >>> result = quantest.estimate(loss, p=0.99, rel_width="5%", seed=1)
    >>> result.stop
    'precision'
    >>> result["p99"].lower < 10.24 < result["p99"].upper
    True
    """
    if source is None and not options.get("cmd"):
        raise UsageError("Give a source: a sampler, an array, a path, or cmd='...'.")
    return _result([source], options, comparing=False)


@with_keywords
def compare(
    a: object = None, b: object = None, *more: object, **options: Unpack[Options]
) -> Result:
    """Estimate the quantiles of several sides, and each side's change from the first.

    The sides are named A, B, C and so on. They are the sources, and then the commands of ``cmd``.
    With one source, they are the groups of ``by``, the columns of ``column``, the points of
    ``sweep``, or the benchmarks in a tool's output. Counts and targets apply to each side.

    Parameters
    ----------
    a, b, *more : callable, distribution, iterator, array, data frame, path or list of paths
        The sources, as for ``estimate``. A list of paths, or a pattern such as ``"old-*.json"``,
        is one side whose files are replications.
    {keywords}

    Returns
    -------
    Result
        The rows of every side, with B − A and B / A in ``differences``.

    Raises
    ------
    UsageError, SourceError, Interrupted
        As for ``estimate``.

    Examples
    --------
    >>> import quantest
    >>> def wait(n, rng, servers):
    ...     return rng.exponential(1 / servers, size=n)
    >>> result = quantest.compare(wait, sweep={"servers": [1, 2]}, p=0.9, seed=1)
    >>> result["ratio(p90)"].estimate
    0.5
    """
    return _result([a, b, *more], options, comparing=True)


def _result(sources: Sequence[object], options: Options, *, comparing: bool) -> Result:
    """Carry out ``estimate`` or ``compare``."""
    specs, request = prepare(sources, options, comparing=comparing)
    if not request.plot and not parallel_flag(request.drawing):
        request = replace(request, sketch_size=_SKETCH_IN_CASE)
    stopper = StopSignals(request.max_time)
    with stopper.defer_signals(), ExitStack() as stack:
        observer = None
        if options.get("progress"):
            from quantest.report.progress import progress_observer

            observer = stack.enter_context(progress_observer(request, asked_for=True))
        outcome = run(specs, request, observer, stopper, comparing=comparing)
    return outcome.result_or_raise(signalled=stopper.signal_number is not None)


def plan(
    p: Levels | None = None,
    *,
    confidence: Number | None = None,
    side: str | None = None,
    joint: bool = False,
    rank_error: Number | None = None,
) -> Plans:
    """Say how many independent values each level needs, whatever their distribution.

    Parameters
    ----------
    p : float or str or Iterable[float | str], optional
        The levels of the quantiles, as for ``estimate``. Default: 0.5, 0.9 and 0.99.
    confidence : float or str, optional
        The chance that each interval holds the truth. Default: 0.95.
    side : str, optional
        The bounds that are needed: both (the default), upper or lower.
    joint : bool, optional
        Make the confidence hold for all levels at once.
    rank_error : float or str, optional
        How far each estimate's true level may lie from the level asked for. The default is the
        least of 0.01, p / 10 and (1 − p) / 10, as in a run with no target.

    Returns
    -------
    Plans
        Its ``plans`` give each level's counts for a finite interval, and for the rank error.

    Examples
    --------
    >>> import quantest
    >>> quantest.plan(0.95, side="upper").plans[0].min_samples
    59
    """
    given = checked_options(
        {"p": p, "confidence": confidence, "side": side, "rank_error": rank_error}
    )
    levels = given["p"] or DEFAULT_LEVELS
    alpha = (1 - given["confidence"]) / (len(levels) if joint else 1)
    tails = IntervalRequest(alpha, alpha, given["side"]).tails
    plans = []
    for level in levels:
        error = given["rank_error"] or default_rank_error(level)
        fewest = fewest_values(float(level), *tails)
        samples = max(fewest, values_for_rank_error(level, error, alpha))
        plans.append(Plan(float(level), fewest, samples, error))
    return Plans(given["confidence"], given["side"], tuple(plans))


def prepare(
    sources: Sequence[object], options: Mapping[str, Any], *, comparing: bool
) -> tuple[list[object], Request]:
    """Check what was asked for, and give the sources and the request that ``run`` takes."""
    # Some options are read twice, which would leave a generator empty.
    options = {key: tuple(v) if isinstance(v, Iterator) else v for key, v in options.items()}
    specs = parse_source_specs(sources, options.get("cmd"), comparing=comparing)
    request = parse_options(options)
    _check_args_of_equal_sources(specs, options.get("args"))
    if request.plot:
        from quantest.report.plots import check_plot

        check_plot(request.plot_file)
    return specs, request


def _check_args_of_equal_sources(specs: Sequence[object], args: object) -> None:
    """Refuse ``compare m m --arg x=1 --arg x=2``, which would run both sides at the last value."""
    names = [spec if isinstance(spec, str) else id(spec) for spec in specs]
    values: dict[str, list[str]] = {}
    for key, value in pairs("--arg", args) if len(set(names)) < len(names) else ():
        values.setdefault(key, []).append(str(value))
    for key, own in values.items():
        if len(own) > 1:
            raise UsageError(
                f"Each --arg goes to every side, so all would run with {key}={own[-1]}. To compare "
                f"those values, give the source once, with --sweep {key}={','.join(own)}."
            )


def run(
    specs: Sequence[object],
    request: Request,
    observer: Observer | None,
    stopper: StopSignals,
    *,
    comparing: bool,
) -> runner.Outcome:
    """Sample, and then save any plot. The caller must be inside ``stopper.defer_signals()``."""
    if request.sweep:
        from quantest.engine.sweep import run_sweep

        outcome = run_sweep(specs, request, observer, stopper, comparing=comparing)
    else:
        outcome = runner.run(specs, request, observer, stopper, comparing=comparing)
    if request.plot_file is not None and rows_of(outcome.result):
        from quantest.report.plots import save_plot

        try:
            save_plot(request.plot_file, outcome.result)
        except QuantestError as error:
            return replace(outcome, error=error)
    return outcome
