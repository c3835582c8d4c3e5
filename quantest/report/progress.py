"""Shows progress where it can be seen: in a terminal, a notebook or a log."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from html import escape
from importlib import import_module
from typing import Any

from quantest.engine.loop import Observer, Progress
from quantest.report.closing import cost_of_target
from quantest.report.focus import is_about
from quantest.report.html import grid_html, wrapped
from quantest.report.row_grids import progress_grid
from quantest.report.status import ROWS_SHOWN, status
from quantest.request.options import Request

_LOG_WIDTH = 200  # Wide enough that nothing is left out
_QUIET_SECONDS = 5.0  # A log hears nothing before this, while the rate is still unknown.
_LONG_WAIT = 60.0  # The seconds left that are worth a line in a log


@contextmanager
def progress_observer(request: Request, *, asked_for: bool) -> Iterator[Observer | None]:
    """Give an observer that shows the rows which the request asks about, if any can be shown."""
    with _observer_for_stderr(asked_for=asked_for) as observer:
        yield observer and replace(observer, show=partial(_show_asked, observer, request))


def _show_asked(observer: Observer, request: Request, progress: Progress) -> None:
    """Leave out the default levels of a run whose report will keep to its assertions."""
    asked = [
        row
        for row in progress.rows
        if any(is_about(each, row) and each.covers(row.column) for each in request.assertions)
    ]
    shows_all = request.full or request.of_every_column or request.stats or not asked
    observer.show(progress if shows_all else replace(progress, rows=tuple(asked)))


@contextmanager
def _observer_for_stderr(*, asked_for: bool) -> Iterator[Observer | None]:
    """Give the observer that suits where standard error goes.

    Unless progress is ``asked_for``, a log is only told of a target that will take long.
    """
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        with _notebook_progress() as observer:
            yield observer
    elif sys.stderr is not None and sys.stderr.isatty():
        from quantest.report.footer import live_progress

        with live_progress() as live:
            yield live
    else:
        yield _logged_progress(every_time=asked_for)


def _logged_progress(*, every_time: bool) -> Observer:
    """Print progress ever less often or, without ``every_time``, one forecast of a long run."""
    due = 0.0  # The second of the run at which the next line may come
    first: Progress | None = None  # The rate counts from here, since starting may have been slow.

    def show(progress: Progress) -> None:
        nonlocal due, first
        if progress.seconds < due or not progress.n:
            return
        line, goal = status(progress, _LOG_WIDTH), progress.goal or 0.0
        if not every_time:
            first = first or progress
            drawn, seconds = progress.n - first.n, progress.seconds - first.seconds
            if not drawn or seconds * (goal - progress.n) / drawn < _LONG_WAIT:
                return
            cost = cost_of_target(
                goal / progress.n, progress.n, progress.replications, seconds * progress.n / drawn
            )
            line = f"{cost} To stop sooner, loosen it or give --max-time."
        due = 2 * progress.seconds if every_time else math.inf
        with suppress(OSError):
            print(line, file=sys.stderr, flush=True)

    return Observer(show) if every_time else Observer(show, _QUIET_SECONDS)


@contextmanager
def _notebook_progress() -> Iterator[Observer]:
    """Show progress in one output of the cell, and blank that output when the run ends."""
    display, handles = import_module("IPython.display"), list[Any]()

    def show(progress: Progress) -> None:
        rows = progress.rows[:: 1 + len(progress.rows) // ROWS_SHOWN]
        table = [grid_html(progress_grid(rows))] if rows else []
        page = display.HTML(wrapped([*table, escape(status(progress, _LOG_WIDTH))]))
        if handles:
            handles[0].update(page)
        else:
            handles.append(display.display(page, display_id=True))

    try:
        yield Observer(show)
    finally:
        for handle in handles:
            handle.update(display.HTML(""))
