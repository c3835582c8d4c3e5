"""Live progress at the foot of a terminal."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any, TextIO, cast

from rich.console import Console
from rich.text import Text

from quantest.engine.loop import Observer, Progress
from quantest.report.grid import Grid
from quantest.report.relay import Relay
from quantest.report.row_grids import progress_grid
from quantest.report.status import ROWS_SHOWN, status
from quantest.report.table import drawn, table_lines, table_width

# What a narrow terminal does without, in turn.
_SPARED = ("method", "R-hat", "effective n", "replications", "n", "target", "estimate")
_ERASE_BELOW, _DOWN, _SAVE, _RESTORE = "\x1b[J", "\x1bD", "\x1b7", "\x1b8"


class _Footer:
    """A stream that keeps a few lines of its own below the cursor.

    A model's child processes write to the same terminal unseen. A display that ends at the cursor,
    as rich's does, would erase their last lines each time it went back up.
    """

    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._frame = ""
        self._lock = threading.RLock()  # The relay writes from a thread of its own.
        self.relay = Relay(self.write)

    def for_commands(self) -> int:
        """Give a descriptor for a command's standard error, whose text goes above the display."""
        return self.relay.descriptor()

    def show(self, lines: str) -> None:
        """Replace the lines below the cursor."""
        height = lines.count("\n")
        # Scroll first: a saved place would not move with the text.
        with self._lock:
            self._frame = f"{_DOWN * height}\x1b[{height}A{_SAVE}\n{lines[:-1]}{_RESTORE}"
            self._redraw(self._frame)

    def clear(self) -> None:
        if self._frame:
            self._frame = ""
            self._redraw("\n")  # Leaves behind any "^C", or a line that the model left open.

    def _redraw(self, text: str) -> None:
        with suppress(OSError):  # A closed terminal must not cost the result.
            self._terminal.write(_ERASE_BELOW + text)
            self._terminal.flush()

    def write(self, text: str) -> int:
        """Write text at the cursor, and draw the display again below it."""
        with self._lock:
            self._terminal.write(_ERASE_BELOW + text + self._frame if self._frame else text)
            self._terminal.flush()
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._terminal, name)


@contextmanager
def live_progress() -> Iterator[Observer | None]:
    """Show progress at the foot of the terminal. A quick run ends before anything is drawn."""
    screen = Console(file=sys.stderr)
    if screen.is_dumb_terminal or screen.legacy_windows:
        yield None
        return
    footer = _Footer(sys.stderr)

    def show(progress: Progress) -> None:
        footer.show(drawn(progress_lines(progress, *screen.size), screen))

    try:
        with redirect_stderr(cast(TextIO, footer)):
            yield Observer(show)
    finally:
        footer.relay.close()
        footer.clear()


def progress_lines(progress: Progress, width: int, height: int) -> list[Text]:
    """Fit the display to the terminal. No line may fold, or its height would be miscounted."""
    rows, room = progress.rows, min(ROWS_SHOWN, height - 4)
    lines = []
    if rows and room > 0:
        # Counted from the end, where the furthest tail usually is.
        shown = rows[:: -math.ceil(len(rows) / room)][::-1]
        lines = _fitted(progress_grid(shown), width)
    line = Text(status(progress, width), "dim", no_wrap=True)
    line.truncate(width - 1)
    return [*lines, line]


def _fitted(grid: Grid, width: int) -> list[Text]:
    """Leave out the least useful columns until the table fits the width."""
    for spared in range(len(_SPARED) + 1):
        narrower = grid.keeping([f for f in grid.fields if f.heading not in _SPARED[:spared]])
        if table_width(narrower) < width:
            return table_lines(narrower)
    return []
