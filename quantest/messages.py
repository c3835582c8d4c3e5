"""The text of each ``Diagnostic``, as a ``str.format`` template under its ``message_id``."""

from string import Formatter
from typing import Any

from quantest.diagnostics import Diagnostic

_FIRST_LINE = "first line {line_number:,}: {text}."
_UNREAD = "No assertion passes until --skip-bad accepts the loss."
_FAILED = "{count:,} of {total:,} runs failed ({share:percent})."
_READING_TEMPLATES = {
    "tool-output": "Read as {title} output: {summary}.",
    "left-out-columns": "Not estimated, because they hold no measured numbers: {names}.",
    "matched-lines": "--match took {count:,} of {total:,} lines.",
    "setup-rows": "Left out {count:row} of setup() and teardown().",
    "warm-up-rows": "Left out {count:row} ahead of the posterior draws.",
    "averaged-rounds": (
        "Each value is the mean of up to {iteration_count:,} iterations, so the tail of single "
        "calls is wider."
    ),
    "preamble": f"Skipped {{count:line}} before the data, {_FIRST_LINE}",
    "text-lines": f"Skipped {{count:line}} after the data, {_FIRST_LINE}",
    "invalid-lines": f"Skipped {{count:line}} with a bad value, {_FIRST_LINE}",
    "commented-rows": f"Skipped {{count:row}} starting with #, {_FIRST_LINE} {_UNREAD}",
    "unread-table": f"Did not read {{count:row}} of another table, {_FIRST_LINE} {_UNREAD}",
    "error-line": f"An error message follows the data, {_FIRST_LINE} {_UNREAD}",
    "unread-input": (
        "The run ended after {count:row} of {label}. The rest was not read, so no assertion passes."
    ),
    "unmatched-lines": (
        f"--match found no value in {{count:line}} that should have one, {_FIRST_LINE} Each is a "
        "failed row, unless --skip-bad is given. If they hold values, widen the pattern."
    ),
    "no-rows": "{problem}",
    "failed-benchmark": (
        "No values came from {text}, which failed. No assertion passes until --failed drop "
        "accepts the loss."
    ),
    "failed-rows": (
        f"{_FAILED} No assertion passes if they could change its verdict. Say how they count "
        "with --failed worst, drop or keep."
    ),
    "failed-worst": f"{_FAILED} Each counts as worse than any value.",
    "failed-drop": f"{_FAILED} They were left out.",
    "failed-keep": f"{_FAILED} They count with the values that they have.",
    "unknown-failure-key": "No record has {names}, so --failed-when marks none by it.",
    "missing-values": (
        "Left out {count:missing value} (NaN or empty) of {total:,}. No assertion passes if they "
        "could change its verdict. Say how they count with --failed worst or --failed drop."
    ),
    "missing-dropped": "Left out {count:missing value} (NaN or empty) of {total:,}.",
    "no-shared-names": (
        "The sides have no name of a column or group in common, so nothing is compared."
    ),
    "mixed-rows": "Unlike rows are pooled: {description}",
    "rounded-integers": (
        "{name} has integers beyond 2^53, which lose digits as 64-bit floats. Subtract an offset "
        "from them."
    ),
    "wide-array": "{subject} has the shape {shape}, and each of its rows is one draw. {hint}",
    "chain-axis": "{problem}",
}

# Samplers, commands, workers and records
_SOURCE_TEMPLATES = {
    "source.busy": "Another thread's run kept the global random states, so if {label} draws from "
    "them, the seed repeats neither run. Let it take rng, or use jobs=2.",
    "source.changed": "{label} has changed since {path} was begun, though its first values are the "
    "same. If its distribution changed, start a new record.",
    "source.copied_replications": "{count:,} of {total:,} replications of {label} repeat another "
    "one, as {first!r} and {second!r} have the same values. Copies are not independent, so an "
    "interval would be too narrow. Give each replication its own seed, or leave the copies out.",
    "source.dropped_rows": "{label} returns fewer values than it is asked for, which shifts the "
    "pairs of pair_ratio and pair_diff. Return NaN in place of each that it drops.",
    "source.failed_at_extreme_inputs": "The model failed at inputs far from the usual ones, so "
    "splitting was used, and no hidden way into the tail was looked for. Have it return a value "
    "for any draw. ({cause})",
    "source.first_failure": "First failure: {cause}.",
    "source.left_running": "{label} exited while processes that it started still held its output. "
    "They were stopped. If they print values, have the command wait for them.",
    "source.no_value": "{cause}. It may have crashed, so no assertion passes until --failed worst "
    "or --failed drop says how such runs count.",
    "source.not_parallel": "All values came from the first run of {label}, and one run cannot be "
    "split, so the other jobs were wasted. Have it print {{n}} values and exit.",
    "source.overlapping": "Runs of {label} that overlap in time often give the same values, so no "
    "assertion passes. {hint}",
    "source.recorded": "{text}",
    "source.recorded_empty_runs": "{count:run} in {label} gave no value, and may have crashed. No "
    "assertion passes until --failed drop accepts the loss.",
    "source.repeated_batches": "{label} gave the same values each time, so it may ignore its seed. "
    "{hint}",
    "source.reused": "Resumed from {path}, reusing {count:,} of its values.",
    "source.unseeded": "{label} does not draw from the seed, so the seed does not repeat this run. "
    "Name a function that takes seed and passes it on: to torch.manual_seed, say, or to "
    "np.random.seed inside a numba function.",
    "source.unverified_proposal": "The budget ended the search for other ways into the tail. If "
    "the model can get there in several ways, the outer bound may be too near. Allow more values.",
}

_TEMPLATES = _READING_TEMPLATES | _SOURCE_TEMPLATES


class _MessageFormatter(Formatter):
    """Also formats ``{n:line}`` as "1 line" or "1,200 lines", and ``{x:percent}`` as "0.25%"."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "percent":
            return f"{100 * value:.3g}%"
        if len(format_spec) > 2 and format_spec[0].isalpha():
            return f"{value:,} {format_spec}{'' if value == 1 else 's'}"
        return format(value, format_spec)


def format_diagnostic(diagnostic: Diagnostic) -> str:
    """Fill in the template of ``diagnostic``, and prefix the file that it is about."""
    message = _MessageFormatter().format(_TEMPLATES[diagnostic.message_id], **diagnostic.parameters)
    return message if diagnostic.origin is None else f"{diagnostic.origin}: {message}"
