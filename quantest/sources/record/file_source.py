"""Reads a record as an ordinary file, with the units and the warnings that its markers hold."""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace

from quantest.core.batch import Batch
from quantest.core.column_info import ColumnInfo, ColumnInfoTable
from quantest.diagnostics import Diagnostic, Effect
from quantest.errors import UsageError
from quantest.sources.files import FileSource
from quantest.sources.record.codec import Codec
from quantest.sources.record.storage import RecordFile
from quantest.warning_codes import WarningCode


class RecordAwareFileSource(FileSource):
    """A file. If it is a record, what blocked a pass in the recorded run still does."""

    def read_batches(self) -> Generator[Batch]:
        units: ColumnInfoTable = {}
        if self._path and self.rereadable:
            with suppress(OSError, UsageError), self._path.open("rb") as file:
                record = RecordFile(self._path, file)
                units = _read_units(record)
                for diagnostic in self._iter_blocking_diagnostics(record):
                    self.diagnostics.report(diagnostic, diagnostic.parameters.get("text"))
        with closing(super().read_batches()) as batches:
            for batch in batches:
                yield replace(batch, info={**batch.info, **units}) if units else batch

    def _iter_blocking_diagnostics(self, record: RecordFile) -> Iterator[Diagnostic]:
        """Yield the unread output and the runs without a value, unless an option accepts them."""
        header, row_count, empty_count = record.header or {}, 0, 0
        warnings: list[list[str]] = []
        for entry in record.iter_entries() if "command" in header else ():
            warnings = entry.metadata.get("warnings", warnings)
            row_count += entry.row_count
            if entry.is_last:
                empty_count += not (row_count or "failure" in entry.metadata)
                row_count = 0
        for code, text in () if self._options.skip_bad else warnings:
            parameters = {"text": text}
            yield Diagnostic(WarningCode(code), "source.recorded", parameters, Effect.BLOCKS_PASS)
        if empty_count and not header.get("where") and self._options.failed != "drop":
            yield Diagnostic(
                WarningCode.MISSING_VALUES,
                "source.recorded_empty_runs",
                {"count": empty_count, "label": self.label},
                Effect.BLOCKS_PASS,
            )


def _read_units(record: RecordFile) -> ColumnInfoTable:
    """Return the units in the first entry with rows."""
    codec = Codec([])
    codec.read_metadata(next((e.metadata for e in record.iter_entries() if e.row_count), {}))
    return {key: ColumnInfo(unit=info.unit) for key, info in codec.info.items() if info.unit}
