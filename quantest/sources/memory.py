"""Values that are already in memory: an array, a list, a dict of those, a frame or MCMC chains."""

from collections.abc import Generator, Iterator, Sized
from functools import cached_property

from quantest.core.batch import Batch
from quantest.core.source_options import ReadOptions, Selection
from quantest.diagnostics import Diagnostic, DiagnosticLog
from quantest.reading.context import FormatContext, build_request
from quantest.reading.rows import RowBatch
from quantest.reading.values import chains
from quantest.reading.values.table_selector import TableSelector
from quantest.reading.values.tables import (
    Table,
    as_table,
    count_rows,
    get_index_levels,
    is_lazy_frame,
)
from quantest.sources.base import Source

_BATCH_ROW_COUNT = 1 << 17  # A signal is heard only between batches.


def is_data(candidate: object) -> bool:
    """Tell values from a sampler. A data frame has a ``sample`` method too, but has a length."""
    if callable(candidate) or hasattr(candidate, "rvs") or isinstance(candidate, Iterator):
        return False
    if isinstance(candidate, Sized) or is_lazy_frame(candidate):
        return True
    return not hasattr(candidate, "sample") and chains.find_posterior(candidate) is not None


class MemorySource(Source):
    rereadable = True

    def __init__(
        self, data: object, label: str, selection: Selection, options: ReadOptions
    ) -> None:
        self.label, self.diagnostics = label, DiagnosticLog()
        self._data, self._selection = data, selection
        self._context = FormatContext(label, options, build_request(selection))

    def read_batches(self) -> Generator[Batch]:
        """Yield the selected rows, from chains if the data holds some and else from its table."""
        selector = TableSelector(
            self._selection,
            label=self.label,
            options=self._context.options,
            diagnostics=self.diagnostics,
        )
        items = chains.read_chains(self._data, self._context)
        for item in items or chains.check_table_shapes(self._data, self.label):
            if isinstance(item, RowBatch):
                yield from selector.select_rows(item)
            elif isinstance(item, Diagnostic):
                self.diagnostics.report(item)
        for start in range(0, 0 if items else count_rows(self._table), _BATCH_ROW_COUNT):
            rows = slice(start, start + _BATCH_ROW_COUNT)
            yield selector.select({name: column[rows] for name, column in self._table.items()})
        selector.finish()

    @cached_property
    def _table(self) -> Table:
        """The data's columns. A lazy frame's query is run only once, however often it is read."""
        table = as_table(self._data)
        levels = get_index_levels(self._data, self._context.request.names)
        return table | {name: level for name, level in levels.items() if name not in table}
