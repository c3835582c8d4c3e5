import math
from dataclasses import dataclass, field

import pytest

from quantest.core.column_info import get_column_info
from quantest.diagnostics import DiagnosticLog
from quantest.errors import QuantestError
from quantest.messages import format_diagnostic
from quantest.reading.reader import StreamReader
from quantest.request.options import parse_options


@dataclass
class Reading:
    """All that came of a read. A missing value is None, so that readings can be compared."""

    columns: dict = field(default_factory=dict)
    extras: dict = field(default_factory=dict)
    groups: list = field(default_factory=list)
    codes: list = field(default_factory=list)
    messages: str = ""
    blocks_pass: bool = False
    error: str = ""

    @property
    def values(self):
        (column,) = self.columns.values()
        return column

    def add_batch(self, batch):
        for stored, columns in ((self.columns, batch.columns), (self.extras, batch.extras)):
            for name, column in columns.items() if batch.rows else ():
                values = [None if math.isnan(value) else value for value in column.tolist()]
                missing_count = get_column_info(batch.info, name).leading_missing_count
                stored.setdefault(name, [None] * missing_count).extend(values)
        if batch.groups:
            self.groups += [batch.groups.names[code] for code in batch.groups.codes]


def read_streams(*streams, **options):
    """Read one file, or several invocations' outputs. Each is text, bytes or a list of chunks."""
    request, reading, log = parse_options(options), Reading(), DiagnosticLog()
    reader = StreamReader("input", request.selection, request.reading, log, whole=len(streams) == 1)
    try:
        for stream in streams:
            data = stream.encode() if isinstance(stream, str) else stream
            for batch in reader.read_batches(data if isinstance(data, bytes) else iter(data)):
                reading.add_batch(batch)
    except QuantestError as error:
        reading.error = f"{'usage' if isinstance(error, ValueError) else 'source'}: {error}"
    reading.codes = [diagnostic.code for diagnostic in log if diagnostic.code]
    reading.messages, reading.blocks_pass = " ".join(map(format_diagnostic, log)), log.blocks_pass
    return reading


@pytest.fixture(scope="session")
def read():
    return read_streams
