"""Writes a result to each output of ``-o``, and its verdicts to standard error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from quantest.cli.overwrites import check_output_path
from quantest.cli.streams import write_stdout
from quantest.errors import QuantestError, UsageError
from quantest.report import render
from quantest.report.destination import write_atomically
from quantest.report.text import printable
from quantest.result import Result

_FORMATS_BY_SUFFIX = {".json": "json", ".csv": "csv", ".md": "markdown", ".html": "html"}
_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_CSV_NAMES_LENGTH = 1000  # CSV has no column of verdicts, so their lines must name the rows.


@dataclass(frozen=True)
class Output:
    """One report to write. A ``path`` of None means standard output."""

    path: Path | None
    format: str


def parse_outputs(names: Sequence[str], output_format: str | None) -> list[Output]:
    """Make an output of each ``-o`` value. Paths are absolute, since a sampler may call chdir."""
    return [
        Output(
            None if name == "-" else Path(name).absolute(),
            output_format or _FORMATS_BY_SUFFIX.get(Path(name).suffix.lower(), "table"),
        )
        for name in dict.fromkeys(names or ["-"])
    ]


def write_outputs(
    result: Result, outputs: Sequence[Output], input_paths: Sequence[str]
) -> list[QuantestError]:
    """Write every output, also after one has failed, and return the errors."""
    errors = []
    for output in outputs:
        text = render(result, output.format, to_terminal=output.path is None)
        try:
            if output.path is None:
                write_stdout(text)
            else:
                _write_file(output.path, text, input_paths)
        except QuantestError as error:
            errors.append(error)
    return errors


def _write_file(path: Path, text: str, input_paths: Sequence[str]) -> None:
    """Write ``text`` to ``path``. If that fails, print it, so that the result is not lost."""
    try:
        check_output_path(path, input_paths)  # The run itself may have created a record there.
        write_atomically(path, text.encode())
    except (OSError, UsageError) as error:
        write_stdout(text)
        cause = f"Cannot write {path}: {error.strerror}." if isinstance(error, OSError) else error
        raise QuantestError(f"{cause} The result went to standard output.") from error


def format_stderr_lines(result: Result, outputs: Sequence[Output]) -> Iterator[str]:
    """Yield what a log would lack because a report is CSV, or is written to a file."""
    from quantest.report.focus import Focus
    from quantest.report.layout import lay_out
    from quantest.report.verdicts import verdict_lines

    paths = [output.path for output in outputs if output.path is not None]
    if any(output.format == "csv" for output in outputs):
        yield from map(str, verdict_lines(Focus(result), _MAX_CSV_NAMES_LENGTH))
        yield from map(printable, result.notes or ())
        for warning in result.warnings:
            yield f"Warning ({warning.code}): {printable(warning.message)}"
    elif paths:
        yield from lay_out(result).answer
    for path in paths:
        if path.suffix.lower() in _IMAGE_SUFFIXES:
            yield f"{printable(path.name)} holds text. For an image, use --plot instead of -o."
