"""Every option, declared once: its keyword, its type, its flag, its check and its help.

Editors read the keywords and types. The command line makes its flags from the ``Option`` in each
annotation, and ``help(quantest.estimate)`` its list of parameters.
"""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from fractions import Fraction
from functools import partial
from typing import Annotated, TypedDict

from quantest.core.option_values import duration, share
from quantest.core.source_options import NO_TOOL, TOOLS
from quantest.methods import registry
from quantest.request import checks
from quantest.request.declaration import Option, file, many, one_of, python_only, switch, value

Number = float | str
Levels = Number | Fraction | Iterable[Number | Fraction]
Texts = str | Iterable[str]
Pairs = Mapping[str, object] | str | Iterable[str]  # A dict, or texts like KEY=VALUE
ColumnName = str | int
FileName = str | os.PathLike[str]

MOST_CHAINS = 256  # A chain's number takes 8 bits of its seed.
PLOT_KINDS = ("ccdf", "cdf", "convergence", "pairs", "forest")


def _further_column(method: str) -> Option:
    """Declare the option that names a method's further column, from the method's entry."""
    entry = registry.COLUMN_OPTIONS[method]
    if entry.specs:
        return many("NAME=SPEC", checks.settings, entry.help).named(entry.flag)
    return value("NAME", checks.text, entry.help).named(entry.flag)


# Each option keeps to a few lines, which the formatter would spread over six or more.
# fmt: off
class What(TypedDict, total=False):
    p: Annotated[Levels | None, many("LEVELS", checks.levels,
        "The levels of the quantiles, as in 0.999, 99.9%, p99.9, median, tails or 0.01:0.99:0.01. "
        "Commas separate several. Default: 0.5,0.9,0.99.",
    ).named("-p", "--p").everyday("As in 0.5,0.999 or p99.9. Default: 0.5,0.9,0.99.")]
    mean: Annotated[bool, switch(
        "Estimate the mean.",
    ).everyday("The mean. See also --above, --below and --es.")]
    above: Annotated[Number | Iterable[Number] | None, many("X", checks.texts,
        "Estimate the probability of a value above this one.")]
    below: Annotated[Number | Iterable[Number] | None, many("X", checks.texts,
        "Estimate the probability of a value below this one.")]
    es: Annotated[Levels | None, many("LEVELS", checks.shortfall_levels,
        "Estimate the expected shortfall, which is the mean beyond a level such as 0.975.")]
    stats: Annotated[Texts | None, many("ROW", checks.row_names,
        "Report and aim at only the rows named, as in 'p95(wait)' or 'mean(busy)'.",
    ).named("--stat")]
    moments: Annotated[bool, switch(
        "Add each column's mean, standard deviation, skewness and excess kurtosis.")]
    assertions: Annotated[Texts | None, many("TEST", checks.assertions,
        "A limit to judge, as in 'p99 < 250' or 'slowdown < 5%'. Its verdict is pass, fail or "
        "undecided.",
    ).named("--assert").everyday("Pass or fail, as in 'p99 < 250'.")]
    confidence: Annotated[Number | None, value("C", checks.share_below_one,
        "The chance that each interval holds the truth. Default: 0.95.", default=0.95)]
    joint: Annotated[bool, switch(
        "Make the confidence hold for all rows at once.")]
    side: Annotated[str | None, one_of("SIDE", ("both", "upper", "lower"),
        "The bounds to give: both (the default), upper or lower.", default="both")]
    paired: Annotated[bool, switch(
        "In a comparison, pair each row or replication with the same one of the first source.")]


class Stopping(TypedDict, total=False):
    width: Annotated[Number | None, value("W", checks.width,
        "Stop when no interval is wider than this, as in 0.5 or 2ms.")]
    rel_width: Annotated[Number | None, value("F", share,
        "Stop when no interval is wider than this share of its estimate, as in 0.01 or 1%.",
    ).everyday("Stop at this width, as in 1%. See also --width.")]
    range_width: Annotated[Number | None, value("F", checks.share_below_one,
        "Stop when no interval is wider than this share of the range of the values.")]
    rank_error: Annotated[Number | None, value("E", checks.share_below_one,
        "How far each estimate's true level may lie from the level asked for, as in 0.001.")]
    n: Annotated[Number | None, value("N", checks.count,
        "Take exactly this many values, as in 1e6.",
    ).named("-n").everyday("Or take exactly N values, as in 1e6.")]
    replications: Annotated[Number | None, value("R", checks.count,
        "Take exactly this many calls of a sampler, or starts of a command.")]
    min_samples: Annotated[Number | None, value("N", checks.count_from_zero,
        "Do not stop on a target or a verdict before this many values.", default=0)]
    max_samples: Annotated[Number | None, value("N", checks.count,
        "Give up after this many values. The default for a sampler or command is 1e9.")]
    max_time: Annotated[Number | None, value("T", duration,
        "Give up after this long, as in 90 (seconds), 30s or 5m.",
    ).everyday("Give up after this long: 90, 30s, 5m.")]


class Drawing(TypedDict, total=False):
    cmd: Annotated[Texts | None, many("COMMAND", checks.texts,
        "A command that prints numbers, to use as a source. {seed} and {n} in it are filled in. "
        "{output} becomes a path, which is read in place of standard output.",
    ).everyday("A command that prints numbers.")]
    args: Annotated[Pairs | None, many("KEY=VALUE", checks.keyword_arguments,
        "A keyword argument for a Python sampler, or the value of {KEY} in a command.",
    ).named("--arg")]
    sweep: Annotated[Pairs | None, many("KEY=VALUES", checks.sweep,
        "Run at each value of a parameter, as in servers=1,2,5 or load=0.5:0.9:0.1. A comparison "
        "with one source compares those scenarios.")]
    seed: Annotated[int | str | None, value("N", partial(checks.count_from_zero, most=2**128),
        "The seed, which repeats a run exactly. By default a new one is chosen and reported.",
    ).everyday("Repeat a run exactly.")]
    batch_size: Annotated[Number | None, value("N", partial(checks.count, most=10**9),
        "Draw this many values at a time, and check the intervals after each batch.")]
    chains: Annotated[Number | None, value("K", partial(checks.count, most=MOST_CHAINS),
        "Run this many copies of a generator, or of a command that never exits.")]
    measure: Annotated[str | None, one_of("WHAT", ("value", "time", "cpu"),
        "With time or cpu, sample the seconds that each run or call takes, and not its output.",
    ).everyday("time or cpu: sample how long each run takes.")]
    prepare: Annotated[Texts | None, many("COMMAND", checks.texts,
        "A command to run, untimed, before each run of the source's command.")]
    workdir: Annotated[FileName | None, value("DIR", checks.path,
        "Start each run of a command in its own temporary copy of this directory.")]
    result_file: Annotated[FileName | None, value("PATH", checks.path,
        "Read this file after each run of a command, in place of its standard output.")]
    jobs: Annotated[int | str | None, value("N|auto", checks.jobs,
        "Draw in this many processes, or with auto in one for each core. The numbers stay the "
        "same.",
    ).everyday("Draw in N processes.")]
    cluster: Annotated[str | None, value("ADDRESS", checks.text,
        "Draw on the Dask cluster at this address. 'local' starts one.")]
    executor: Annotated[Executor | None, python_only(
        "Draw on this concurrent.futures executor.", checks.as_given)]
    timeout: Annotated[Number | None, value("T", duration,
        "Fail if one run of a command takes longer than this.")]
    record: Annotated[FileName | None, file(
        "Keep every value drawn in this file. If the file exists, resume from it.")]


class Selecting(TypedDict, total=False):
    column: Annotated[ColumnName | Iterable[ColumnName] | None, many("NAME", checks.distinct_texts,
        "A column to read: its name, its number from 1 or from -1, a JSON path, or arithmetic "
        "such as '1000 / (end - start)'. Default: every numeric column.",
    ).everyday("The column to read.")]
    where: Annotated[Pairs | None, many("CONDITION", checks.conditions,
        "Keep only the rows that meet this condition: KEY=VALUE, or != < <= > >= in place of =.")]
    by: Annotated[ColumnName | Iterable[ColumnName] | None, many("COLUMN", checks.distinct_texts,
        "Split the rows into a group for each value of this column. With none, pool a "
        "tool's groups.",
    ).everyday("One set of rows for each value of this column.")]
    replicate_by: Annotated[ColumnName | None, value("COLUMN", checks.text,
        "The column that names each row's replication or chain.")]
    chain_axis: Annotated[int | str | None, value("AXIS", partial(checks.count_from_zero, most=1),
        "Read arrays as MCMC chains: 0 for the shape (chains, draws, ...), and 1 for (draws, "
        "chains, ...).")]
    counts: Annotated[ColumnName | None, value("COLUMN", checks.text,
        "The column that says how many values each row stands for, as in a histogram.")]
    tool: Annotated[str | None, one_of("TOOL", (*TOOLS, NO_TOOL),
        f"Read the output of this tool: {', '.join(TOOLS)}. With none, read it as plain data.",
    ).named("--from")]
    failed: Annotated[str | None, one_of("HOW", ("worst", "drop", "keep"),
        "How failed rows and missing values count: as the worst values, not at all, or with the "
        "values that they have (worst, drop or keep).")]
    failed_when: Annotated[Pairs | None, many("CONDITION", checks.conditions,
        "Mark the rows that meet this condition as failed. It is written as for --where.")]
    unit: Annotated[str | None, value("UNIT", checks.unit_of_time,
        "Convert durations to ns, us, ms, s, min or h.")]
    sheet: Annotated[str | int | None, value("NAME", checks.text,
        "The sheet of a workbook to read.")]
    match: Annotated[str | Iterable[str] | None, many("REGEX", checks.distinct_texts,
        "Take a value from each line that matches this regular expression: its first group.")]
    flatten: Annotated[bool, switch(
        "Read all the numbers as one column.")]


class Reading(TypedDict, total=False):
    delimiter: Annotated[str | None, value("CHAR", checks.text,
        "The character between fields, or 'tab', 'space' or 'none'.")]
    decimal: Annotated[str | None, one_of("MARK", (".", ","),
        "The decimal mark: a point or a comma.")]
    encoding: Annotated[str | None, value("NAME", checks.text,
        "The encoding of the text, as in utf-8, utf-16 or cp1252.")]
    header: Annotated[bool | None, switch(
        "Whether the first row names the columns.", default=None,
    ).named("--header/--no-header")]
    skip_lines: Annotated[int | str | None, value("N", checks.count_from_zero,
        "Ignore this many lines at the start.")]
    skip_bad: Annotated[bool, switch(
        "Count bad values and go on, instead of stopping at the first.")]
    binary: Annotated[str | None, one_of("TYPE", ("f8", "f4"),
        "Read raw little-endian floats of 8 or 4 bytes (f8 or f4) instead of text.")]


class Estimating(TypedDict, total=False):
    method: Annotated[str | None, one_of("NAME", registry.NAMES,
        "How the intervals are made. The default is auto, and 'quantest methods' lists the rest.")]
    settings: Annotated[Pairs | None, many("KEY=VALUE", checks.settings,
        "A setting of the method. 'quantest methods NAME' explains them.",
    ).named("--set")]
    warmup: Annotated[int | str | None, value("N|auto", checks.count_or_auto,
        "Drop this many values from the start. With auto, the number is found.", default=0)]
    warmup_each: Annotated[int | str | None, value("N|auto", checks.count_or_auto,
        "Drop this many values from the start of every replication, or auto.", default=0)]
    allow_drift: Annotated[bool, switch(
        "If the values drift, give bounds that span the whole run instead of none.")]
    block: Annotated[int | str | None, value("R", checks.count,
        "Estimate from the maximum of each block of this many values. A level below 0.5 uses the "
        "minimum.")]
    controls: Annotated[Pairs | None, _further_column("control")]
    weights: Annotated[ColumnName | None, _further_column("weighted")]


class Reporting(TypedDict, total=False):
    full: Annotated[bool, switch(
        "Show every row, contrast and warning, and not only those that were asked for.")]
    plot: Annotated[FileName | bool | None, file(
        "Save a plot in this PNG, SVG or PDF file. In Python, True shows the plot with the result "
        "in a notebook.", checks.path_or_truth,
    ).everyday("Draw a PNG, SVG or PDF.")]
    plot_kind: Annotated[str | None, one_of("KIND", PLOT_KINDS,
        f"The kind of plot: {', '.join(PLOT_KINDS)}. Default: the one that suits the result.")]
    progress: Annotated[bool, python_only(
        "Show progress in a terminal or a notebook, and elsewhere print a line now and then.",
        checks.truth)]
# fmt: on


class Options(What, Stopping, Drawing, Selecting, Reading, Estimating, Reporting):
    """The keywords of ``estimate`` and ``compare``. Each takes a Python value or a flag's text."""


def _declared_in(section: type) -> dict[str, Option]:
    return {keyword: hint.__metadata__[0] for keyword, hint in section.__annotations__.items()}


OPTIONS = _declared_in(Options)
OUTPUT = "Output"
SECTIONS = {
    "What to estimate": _declared_in(What),
    "When to stop (by default: at a file's end, or at a small rank error)": _declared_in(Stopping),
    "Running a sampler or command": _declared_in(Drawing),
    "Choosing columns and rows": _declared_in(Selecting),
    "Reading text (guessed unless given)": _declared_in(Reading),
    "Method": _declared_in(Estimating),
    OUTPUT: _declared_in(Reporting),
}
