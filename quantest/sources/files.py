"""Files, named pipes and standard input."""

import os
import stat
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from quantest.core.batch import Batch, ReplicationNames, Replications
from quantest.core.halting import halt_pending, interruptible
from quantest.core.source_options import ReadOptions, Selection
from quantest.diagnostics import DiagnosticLog
from quantest.errors import SourceError, UsageError
from quantest.reading.byte_stream import iter_chunks
from quantest.reading.reader import FileSet, StreamReader
from quantest.sources.base import Source

_STDIN = 0


class FileSource(Source):
    """Reads a file or a named pipe, or standard input if ``path`` is None."""

    def __init__(
        self,
        path: Path | None,
        selection: Selection,
        options: ReadOptions,
        diagnostics: DiagnosticLog | None = None,
        file_set: FileSet | None = None,
    ) -> None:
        self.label = "stdin" if path is None else str(path)
        self.diagnostics = DiagnosticLog() if diagnostics is None else diagnostics
        self._path, self._options = path, options
        settings = self.label, selection, options, self.diagnostics
        self._create_reader = partial(StreamReader, *settings, whole=True, file_set=file_set)
        self._create_reader()  # Bad options are refused before the run starts.
        self._start: int | None = None  # Standard input may have been read in part already.
        try:
            self.rereadable = stat.S_ISREG(os.stat(_STDIN if path is None else path).st_mode)
        except OSError:
            self.rereadable = False

    def read_batches(self) -> Generator[Batch]:
        with self._open() as file:
            if self.rereadable:
                self._start = file.tell() if self._start is None else file.seek(self._start)
            whole_file = file if self._start == 0 else None
            batches = self._create_reader().read_batches(iter_chunks(file.fileno()), whole_file)
            with closing(batches):
                for batch in batches:
                    # Ctrl-C kills a pipeline's producer too, perhaps inside the last line.
                    yield Batch() if halt_pending() and not self.rereadable else batch

    def _open(self) -> BinaryIO:
        """Open the file or standard input, unbuffered, so that values are read as they come."""
        try:
            if self._path is None:
                return open(_STDIN, "rb", buffering=0, closefd=False)
            with interruptible():  # A named pipe opens only when it has a writer.
                return self._path.open("rb", buffering=0)
        except OSError as error:
            raise SourceError(f"Cannot read {self.label}: {error.strerror or error}.") from None


class SeveralFiles(Source):
    """Reads files in turn. Each is a replication, unless its rows name their own."""

    several_files = True

    def __init__(
        self,
        paths: Sequence[Path | None],
        selection: Selection,
        options: ReadOptions,
        file_class: type[FileSource] = FileSource,
    ) -> None:
        self._paths, self.diagnostics = paths, DiagnosticLog()
        self._create_file = partial(
            file_class, selection=selection, options=options, diagnostics=self.diagnostics
        )
        files = list(map(self._create_file, paths))
        path_counts = Counter(os.path.realpath(file.label) for file in files)
        for file in (file for file in files if path_counts[os.path.realpath(file.label)] > 1):
            raise UsageError(f"{file.label} is given twice, and would count as two replications.")
        self.rereadable = None not in paths and all(file.rereadable for file in files)
        others = f"{len(files) - 1:,} more files" if len(files) > 2 else files[1].label
        self.label = f"{files[0].label} and {others}"

    def read_batches(self) -> Generator[Batch]:
        """Yield each file's batches in turn."""
        known, file_set = ReplicationNames(), FileSet()
        for file in (self._create_file(path, file_set=file_set) for path in self._paths):
            rows = 0
            with closing(file.read_batches()) as batches:
                for batch in batches:
                    rows += batch.rows
                    yield _number_replications(batch, file.label, known) if batch.rows else batch
            if not rows:
                raise SourceError(f"{file.label} gave no values. Leave it out if that is right.")


def _number_replications(batch: Batch, label: str, known: ReplicationNames) -> Batch:
    """Number a batch's replications through all the files: its own, or else its file as one."""
    if (own := batch.replications) is None:
        number = known.number(label)
        numbers = {name: np.broadcast_to(number, c.size) for name, c in batch.columns.items()}
    else:
        codes, names = next(iter(own.numbers.values())), own.names or ()
        numbers = dict.fromkeys(
            batch.columns, known.numbers(codes, lambda i: f"{label} {names[i]}")
        )
    return replace(batch, replications=Replications(numbers, names=known.names))
