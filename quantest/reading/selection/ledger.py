"""Counts the lines that gave no value, and says which of them block a pass."""

from dataclasses import replace

from quantest.core.source_options import ReadOptions
from quantest.diagnostics import Diagnostic, DiagnosticLog, Effect
from quantest.reading.columns import format_name_list, quote_text
from quantest.reading.rows import SkippedLines, SkipReason
from quantest.warning_codes import WarningCode

# Input that may hold values but was not read. It blocks a pass until --skip-bad accepts it.
_UNREAD_REASONS = (SkipReason.UNREAD_TABLE, SkipReason.ERROR_LINE, SkipReason.COMMENTED_ROW)
# Rows that are left out on purpose, and get a note in place of a warning
_NOTE_REASONS = (SkipReason.SETUP, SkipReason.WARM_UP, SkipReason.MATCHED, SkipReason.SEARCHED)
_WARNING_CODES = {
    SkipReason.UNMATCHED: WarningCode.UNMATCHED_LINES,
    SkipReason.FAILED_BENCHMARK: WarningCode.FAILED_RUNS,
}
_MAX_NAMED_BENCHMARKS = 50


class Ledger:
    """Reports one input's diagnostics to ``log``, under ``origin`` if the source has several.

    ``note_counts`` is shared by those inputs, so that each note is given once.
    """

    def __init__(
        self,
        log: DiagnosticLog,
        options: ReadOptions,
        origin: str | None = None,
        note_counts: dict[SkipReason, int] | None = None,
    ) -> None:
        self._log, self._options, self._origin = log, options, origin
        self._note_counts = {} if note_counts is None else note_counts
        self._totals: dict[SkipReason, SkippedLines] = {}
        self._failed_benchmarks: dict[str, None] = {}

    def report(self, diagnostic: Diagnostic) -> None:
        self._log.report(
            replace(diagnostic, origin=self._origin) if diagnostic.code else diagnostic
        )

    def discard(self, message_id: str) -> None:
        self._log.discard(message_id)

    def count_lines(self, skipped: SkippedLines) -> None:
        """Add ``skipped`` to the total for its reason, and report that total."""
        reason, options = skipped.reason, self._options
        if reason in _NOTE_REASONS:
            counts = self._note_counts
            counts[reason] = counts.get(reason, 0) + skipped.line_count
            reason = SkipReason.MATCHED if reason is SkipReason.SEARCHED else reason
            parameters = {
                "count": counts.get(reason, 0),
                "total": counts.get(SkipReason.SEARCHED, 0),
            }
            self.report(Diagnostic(None, reason, parameters))
            return
        first = self._totals.get(reason, skipped._replace(line_count=0))
        total = self._totals[reason] = first._replace(
            line_count=first.line_count + skipped.line_count
        )
        text, blocks_pass = quote_text(total.text.strip()), reason in _UNREAD_REASONS
        if reason is SkipReason.FAILED_BENCHMARK:
            if len(self._failed_benchmarks) < _MAX_NAMED_BENCHMARKS:
                self._failed_benchmarks[skipped.text] = None
            text = format_name_list(self._failed_benchmarks)
            blocks_pass = options.failed not in ("drop", "keep")
        self.report(
            Diagnostic(
                _WARNING_CODES.get(reason, WarningCode.SKIPPED_LINES),
                reason,
                {"count": total.line_count, "line_number": total.line_number, "text": text},
                Effect.BLOCKS_PASS if blocks_pass and not options.skip_bad else Effect.NONE,
            )
        )
