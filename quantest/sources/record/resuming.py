"""Replays what a record holds, and then draws further batches and appends them."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from quantest.core.batch import Batch
from quantest.core.source_options import NO_TOOL
from quantest.diagnostics import Diagnostic, Effect
from quantest.errors import SourceError, UsageError
from quantest.messages import format_diagnostic
from quantest.reading.columns import is_positional, lookup
from quantest.sources.duplicates.detector import Prefix
from quantest.sources.producer import HEARTBEAT, BatchPart, CallKind, Parts, Producer, Profile
from quantest.sources.record import storage
from quantest.sources.record.calls import CallSplitter, describe_calls, drop_leading_rows
from quantest.sources.record.codec import Codec
from quantest.sources.record.header import check_header, create_header
from quantest.sources.seeding import Randomness
from quantest.warning_codes import WarningCode

_COMPARED_ROWS = 16  # Drawn again from a changed sampler, whose calls may be costly


class Record:
    """The file of --record. Creating it checks that file, and adapts ``producer`` to it."""

    def __init__(self, path: Path, producer: Producer) -> None:
        self._path, self._producer = path, producer
        existing, self._requested_columns = storage.peek_header(path), tuple[str, ...]()
        if existing and "columns" not in existing:  # A record of all columns stays one.
            self._requested_columns = producer.selection.columns
            producer.selection = replace(producer.selection, columns=())
        if existing and not producer.drawing.seed_given:
            producer.drawing = replace(producer.drawing, seed=existing["seed"])
        self._header, by = create_header(producer), producer.selection.by
        self._codec = Codec(["/".join(by)] if by else [])
        self._recorded: dict[str, Any] = {}  # The latest "plan" and "warnings" in the markers
        self._is_version_1 = bool(existing and existing["version"] == 1)
        if existing:
            check_header(path, existing, self._header)
        if self._is_version_1:  # It has no place for what a tool's adapter reads.
            producer.reading = replace(producer.reading, tool=NO_TOOL)

    def iter_parts(self, row_limit: float, fill_failures: Callable[[Parts], Parts]) -> Parts:
        """Yield the recorded parts and then new ones. All pass through ``fill_failures``."""
        producer, self._row_limit = self._producer, row_limit
        # The first unfinished batch, and what the record holds of it
        self._next_index = self._skipped_rows = self._skipped_failures = 0
        self._redrawn: Iterator[BatchPart] | None = None
        with storage.open_locked(self._path) as file, ExitStack() as self._cleanup:
            prefix = Prefix()
            if file.header is None:
                file.write_header(self._header)
            else:
                check_header(self._path, file.header, self._header)
                yield from map(self._select_columns, fill_failures(self._replay(file, prefix)))
            with closing(fill_failures(self._draw(prefix))) as parts:
                for part in parts:
                    if part.batch.rows or part.is_last:
                        metadata = describe_calls(part) | self._collect_changes(part)
                        undecided = producer.undecided_columns
                        file.write_entry(self._codec.encode(part, metadata, undecided))
                    yield self._select_columns(part)

    def _replay(self, file: storage.RecordFile, prefix: Prefix) -> Parts:
        """Validate the whole record, and then yield its parts. Fill in ``prefix`` from them."""
        producer, splitter, codec = self._producer, CallSplitter(), replace(self._codec)
        for entry in file.iter_entries():
            self._recorded |= {k: v for k, v in entry.metadata.items() if k in ("plan", "warnings")}
            splitter.add_entry(entry)
            if prefix.row_count < prefix.max_rows and not (part := codec.decode(entry)).failure:
                prefix.extend(part.batch)
            yield HEARTBEAT
        if plan := self._recorded.get("plan"):
            is_long = max(splitter.lengths, default=0) > self._header.get("batch_size", 1)
            fields = {"sequences": is_long} | plan
            producer.profile = Profile(**{k: fields[k] for k in fields.keys() & vars(Profile())})
            if "sequences" in plan:
                splitter.lengths.clear()
        for code, text in self._recorded.get("warnings", ()):
            parameters = {"text": text}
            diagnostic = Diagnostic(
                WarningCode(code), "source.recorded", parameters, Effect.BLOCKS_PASS
            )
            producer.diagnostics.report(diagnostic, text)
        if prefix.columns and (file.header or {}).get("code") not in (None, self._header["code"]):
            if not (yield from self._redraw(prefix)):
                raise storage.create_refusal(
                    self._path,
                    f"was made by another version of {producer.label}, which gave other values",
                )
            producer.report(WarningCode.CHANGED_SAMPLER, "changed", path=self._path)
        reused_count, limit = 0, self._row_limit
        for entry in file.iter_entries():
            part = self._codec.decode(entry)
            self._next_index = entry.batch_index + entry.is_last
            self._skipped_failures += part.failure is not None
            self._skipped_rows += 0 if part.failure else entry.row_count
            reused_count += entry.row_count
            if entry.is_last:
                self._skipped_rows = self._skipped_failures = 0
                self._row_limit = limit - reused_count
            producer.known_columns = [
                *dict.fromkeys([*producer.known_columns, *part.batch.columns])
            ]
            if reused_count:
                producer.report(None, "reused", count=min(reused_count, limit), path=self._path)
            if producer.call_kind is CallKind.SEQUENCE:
                part = splitter.assign_calls(part, entry.metadata.get("calls"))
            yield part

    def _redraw(self, prefix: Prefix) -> Generator[BatchPart, None, bool]:
        """Draw from batch 0 again, with heartbeats. Return whether that gives ``prefix``.

        If it does, and the sampler keeps its own generator, that drawing goes on in ``_redrawn``.
        """
        producer, profile = self._producer, self._producer.profile
        keeps_generator = profile.randomness == Randomness.OWN
        row_count = min(prefix.row_count, prefix.max_rows if keeps_generator else _COMPARED_ROWS)
        parts = producer.iter_parts(0, self._row_limit if keeps_generator else row_count)
        self._cleanup.callback(parts.close)
        redrawn, drawn, is_equal = Prefix(), list[BatchPart](), True
        while is_equal and redrawn.row_count < row_count and (part := next(parts, None)):
            drawn.append(part.copy())
            if part.batch.rows and part.failure is None:
                # After equal first rows it goes on: copies of a generator in workers show later.
                is_first = not redrawn.columns
                redrawn.extend(part.batch)
                is_equal = not is_first or prefix.starts_with(redrawn)
            yield HEARTBEAT
        is_equal = redrawn.row_count >= row_count and prefix.starts_with(redrawn)
        if is_equal and keeps_generator:
            self._redrawn = chain(drawn, parts)
        else:
            parts.close()
            producer.profile = profile
        return is_equal

    def _draw(self, prefix: Prefix) -> Parts:
        """Yield the parts that follow the recorded ones."""
        producer = self._producer
        # Only drawing can advance a seeded generator that the sampler keeps.
        if prefix.columns and producer.profile.randomness == Randomness.OWN and not self._redrawn:
            yield from self._redraw(prefix)
        parts = self._redrawn or self._cleanup.enter_context(
            closing(producer.iter_parts(self._next_index, self._row_limit))
        )
        for part in parts:
            if part.batch_index < self._next_index:
                part = HEARTBEAT
            elif part.failure is not None and self._skipped_failures:
                part, self._skipped_failures = HEARTBEAT, self._skipped_failures - 1
            elif part.failure is None and self._skipped_rows and part.batch.rows:
                count = self._skipped_rows
                self._skipped_rows = max(0, count - part.batch.rows)
                part = drop_leading_rows(part, count)
            if part.is_last:
                self._skipped_rows = self._skipped_failures = 0
            yield part

    def _collect_changes(self, part: BatchPart) -> dict[str, Any]:
        """Return the profile and the reader's blocking warnings, if the record lacks them."""
        producer = self._producer
        if self._is_version_1 and any(info.has_mixed_units for info in part.batch.info.values()):
            raise SourceError(f"{producer.label} gives several units. Start a new record.")
        current = {
            "plan": {
                key: value for key, value in vars(producer.profile).items() if value is not None
            },
            "warnings": [
                [diagnostic.code, format_diagnostic(diagnostic)]
                for diagnostic in producer.diagnostics
                if diagnostic.effect is Effect.BLOCKS_PASS
                and not diagnostic.message_id.startswith("source.")
            ],
        }
        if not self._recorded.get("plan", {"pending": True}).get("pending"):
            del current["plan"]
        changes = {
            k: value for k, value in current.items() if value and value != self._recorded.get(k)
        }
        self._recorded |= changes
        return changes

    def _select_columns(self, part: BatchPart) -> BatchPart:
        """Keep the columns that the run asks for, if the record has all."""
        batch, recorded = part.batch, self._codec.columns
        if not (self._requested_columns and batch.rows):
            return part
        columns = {}
        for requested in self._requested_columns:
            # The record lacks the text columns, so a column's number may mean another here.
            name = lookup(requested, recorded, {})
            if name is None or (name != requested and is_positional(requested)):
                raise UsageError(
                    f"To resume {self._path}, --column must name one of its columns, which are "
                    f"{', '.join(map(repr, recorded))}, and not {requested!r}."
                )
            if name in batch.columns:
                columns[name] = batch.columns[name]
        replications = batch.replications and replace(
            batch.replications, numbers={name: batch.replications.numbers[name] for name in columns}
        )
        failed = {name: marks for name, marks in batch.failed.items() if name in columns}
        batch = replace(batch, columns=columns, replications=replications, failed=failed)
        return part._replace(batch=batch if columns else Batch())
