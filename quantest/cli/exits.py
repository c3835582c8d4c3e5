"""Exit codes, and the message of an error that causes one."""

import signal
from typing import TYPE_CHECKING

from quantest.cli.streams import write_stderr_line
from quantest.errors import QuantestError, UsageError

if TYPE_CHECKING:
    from quantest.engine.runner import Outcome

DONE = 0
FAILED = 1  # An assertion failed.
USAGE = 2
UNMET = 3  # A verdict is undecided, or a target or count was not reached.
SOURCE = 4  # The source failed, or the output could not be written.
INTERNAL = 70  # EX_SOFTWARE. Python and click would give 1, which CI reads as a failed assertion.
SIGNALLED = 128  # Plus the signal's number, as a shell reports it


def report_error(error: QuantestError) -> None:
    """Print the message of ``error`` on standard error, with control characters escaped."""
    from quantest.report.text import printable

    write_stderr_line(f"Error: {printable(str(error), lines=True)}")


def get_error_exit_code(error: QuantestError) -> int:
    return USAGE if isinstance(error, UsageError) else SOURCE


def get_exit_code(outcome: Outcome, signal_number: int | None, *, write_failed: bool) -> int:
    """Return the exit code of a run that has a result."""
    result = outcome.result
    if write_failed:
        return SOURCE
    if signal_number is not None or result.stop == "interrupted":
        return SIGNALLED + (signal_number or signal.SIGINT)
    if outcome.error is not None:
        return get_error_exit_code(outcome.error)
    if any(assertion.verdict == "fail" for assertion in result.assertions):
        return FAILED
    return UNMET if result._unanswered else DONE
