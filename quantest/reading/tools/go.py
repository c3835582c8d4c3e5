"""The output of go test -bench, as text or wrapped in the events of go test -json."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator

from quantest.reading.context import FormatContext
from quantest.reading.rows import FormatItems, SkippedLines, SkipReason
from quantest.reading.text_stream import TextStream
from quantest.reading.tools.adapter import ToolAdapter
from quantest.reading.tools.runs import Run, RunItems, build_roles, convert_runs

_NAME = r"Benchmark(?![a-z])\S*"
_RESULT = rf"({_NAME})[ \t]+\d+((?:[ \t]+(?:[-+\d.e]+|NaN|[-+]?Inf)[ \t]+[^\s\d]\S*)+)[ \t]*$"
_CONFIGURATION = r"([a-z][^\sA-Z:]*):(?:\s+(.*))?"  # Holds for the lines after it
_FAILED_BENCHMARK = rf".*--- FAIL: ({_NAME})|(?:({_NAME})\s+)?(?:panic|fatal error): "
_FAILED_PACKAGE = r"FAIL[ \t]+(\S+)[ \t]+(?:[\d.]+s|\[.* failed\])"


class _OutputParser:
    """Follows the lines that one go test prints, or one package of it."""

    def __init__(self) -> None:
        self.rates: dict[str, bool] = {}
        self._configuration: dict[str, str] = {}
        self._first_configurations: dict[tuple[str, str], dict[str, str]] = {}
        self._started_name = ""  # What a benchmark prints comes between its name and its result.
        self._has_failed = False  # The package's own FAIL line then says nothing new.

    def parse_line(self, line: str) -> RunItems:
        """Yield the results or the failure in ``line``, and keep any configuration in it."""
        if match := re.match(_RESULT, line) or re.match(_RESULT, f"{self._started_name} {line}"):
            name, words, self._started_name = match[1], match[2].split(), ""
            record, scope = {**self._configuration, "name": name}, self._get_scope(name)
            for value, measure in zip(words[::2], words[1::2], strict=True):
                yield Run(record, name, measure, [value], scope, unit=measure)
        elif match := re.match(_FAILED_PACKAGE, line):
            if not self._has_failed:
                yield SkippedLines(SkipReason.FAILED_BENCHMARK, 1, text=match[1])
            self._has_failed, self._started_name = False, ""
        elif match := re.match(_FAILED_BENCHMARK, line):
            self._has_failed = True
            name = match[1] or match[2] or self._started_name or self._configuration.get("pkg", "")
            yield SkippedLines(SkipReason.FAILED_BENCHMARK, 1, text=name or "go test")
        elif match := re.match(rf"\s*({_NAME})", line):
            self._started_name = match[1]
        elif match := re.match(r"Unit\s+(\S+)\s.*\bbetter=(higher|lower)\b", line):
            self.rates[match[1]] = match[2] == "higher"
        elif (match := re.fullmatch(_CONFIGURATION, line)) and not self._started_name:
            self._configuration[match[1]] = match[2] or ""

    def _get_scope(self, name: str) -> str:
        """Return the package, and any configuration that has changed since ``name`` first ran."""
        package = self._configuration.get("pkg", "")
        first = self._first_configurations.setdefault((package, name), dict(self._configuration))
        changes = [
            text for key, text in self._configuration.items() if first.get(key, text) != text
        ]
        return " ".join(filter(None, [package, *changes]))


def _read_batches(text: TextStream, context: FormatContext) -> FormatItems:
    """Read plain lines and events alike. One line may come in several events of its package."""
    parsers: defaultdict[str, _OutputParser] = defaultdict(_OutputParser)
    unfinished_lines: defaultdict[str, str] = defaultdict(str)

    def iter_items(block: bytes) -> Iterator[RunItems]:
        for package, output in map(_unwrap_event, block.decode(errors="replace").splitlines()):
            *lines, unfinished_lines[package] = (unfinished_lines[package] + output).split("\n")
            yield from map(parsers[package].parse_line, lines)

    for block in text.iter_blocks():
        items = [item for line_items in iter_items(block) for item in line_items]
        rates = {unit: flag for parser in parsers.values() for unit, flag in parser.rates.items()}
        yield from convert_runs(items, context, build_roles("(ns|sec)/op"), rates)


def _unwrap_event(line: str) -> tuple[str, str]:
    """Return the package and the output of an event, or else ``line`` itself."""
    try:
        event = json.loads(line) if line.startswith("{") else {}
        return str(event.get("Package", "")), str(event.get("Output", "")) if event[
            "Action"
        ] else ""
    except ValueError, KeyError, RecursionError:
        return "", line + "\n"


_TEXTS = "go", "Go benchmark", "each benchmark's runs"
_HINT = "Run go test -bench . -count 10, and fix whatever fails."
_EVENT_SIGNATURES = r'"Action": ?"', rf'"Output": ?"(goos: |{_NAME})'
ADAPTERS = (
    ToolAdapter(
        *_TEXTS,
        ("Benchmark|FAIL", f"(?m)^(?:{_RESULT}|{_FAILED_PACKAGE}$|goarch: .*\npkg: )"),
        _read_batches,
        no_samples_hint=_HINT,
    ),
    ToolAdapter(*_TEXTS, _EVENT_SIGNATURES, _read_batches, is_json=True, no_samples_hint=_HINT),
)
