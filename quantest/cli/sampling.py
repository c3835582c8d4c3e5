"""What ``run`` and ``compare`` do around the library: signals, progress and the report."""

import atexit
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import util
from pathlib import Path
from typing import Any

from quantest import api
from quantest.cli.exits import SIGNALLED, get_exit_code, report_error
from quantest.cli.outputs import format_stderr_lines, parse_outputs, write_outputs
from quantest.cli.overwrites import check_output_path, list_input_paths
from quantest.cli.streams import redirect_stdout_to_stderr, write_stderr_line
from quantest.core.halting import StopSignals
from quantest.engine.runner import Outcome
from quantest.errors import UsageError
from quantest.report.progress import progress_observer
from quantest.request.options import Request
from quantest.result import rows_of
from quantest.sources.specs import list_file_names

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def sample_and_report(sources: list[object], options: dict[str, Any], *, comparing: bool) -> int:
    """Run ``run`` or ``compare``, write the reports, and return the exit code."""
    outputs = parse_outputs(options.pop("output"), options.pop("format"))
    quiet = options.pop("quiet")
    has_html = any(output.format == "html" for output in outputs)
    if has_html and (options["plot_kind"] or util.find_spec("matplotlib")):
        options["plot"] = options["plot"] or True
    specs, request = api.prepare(sources, options, comparing=comparing)
    input_paths = list_input_paths(specs, request)
    _check_paths([output.path for output in outputs if output.path], request, input_paths)

    stopper = StopSignals(request.max_time, _STOP_SIGNALS)
    try:
        with stopper.defer_signals():  # Until every report is written
            outcome = _run_with_progress(specs, request, stopper, comparing=comparing, quiet=quiet)
            if outcome.error is not None:
                report_error(outcome.error)
                if not rows_of(outcome.result):  # Only JSON can represent an error alone.
                    outputs = [output for output in outputs if output.format == "json"]
            write_errors = write_outputs(outcome.result, outputs, input_paths)
    except KeyboardInterrupt:  # Before there was a result, or on a repeated signal
        return SIGNALLED + (stopper.signal_number or signal.SIGINT)
    for line in () if quiet else format_stderr_lines(outcome.result, outputs):
        write_stderr_line(line)
    for error in write_errors:
        report_error(error)
    return get_exit_code(outcome, stopper.signal_number, write_failed=bool(write_errors))


def _check_paths(report_paths: Sequence[Path], request: Request, input_paths: list[str]) -> None:
    """Check the plot's path and each report's before the run, which may be long."""
    if request.plot_file is not None:
        check_output_path(request.plot_file, input_paths)
    for path in report_paths:
        check_output_path(path, input_paths)
        if request.plot_file is not None and path.resolve() == request.plot_file.resolve():
            raise UsageError(f"-o and --plot both name {path}. Give each its own path.")


def _run_with_progress(
    specs: Sequence[object], request: Request, stopper: StopSignals, *, comparing: bool, quiet: bool
) -> Outcome:
    """Run the request with standard output redirected, and show progress unless ``quiet``."""
    # Off a terminal, progress only forecasts a long run, which files do not cause.
    reads_only_files = all(_are_files(list_file_names(spec)) for spec in specs)
    if not reads_only_files:
        from quantest.sources.processes.leftovers import terminate_leftovers_at_exit

        terminate_leftovers_at_exit()
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout_to_stderr())
        observer = None
        if not quiet and (sys.stderr.isatty() or not reads_only_files):
            observer = stack.enter_context(progress_observer(request, asked_for=False))
        outcome = api.run(specs, request, observer, stopper, comparing=comparing)
    atexit.register(os.dup2, 2, 1)  # What the sampler prints at shutdown is not part of the result.
    return outcome


def _are_files(names: Sequence[str]) -> bool:
    return bool(names) and all(name == "-" or os.path.exists(name) for name in names)
