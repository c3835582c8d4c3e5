"""A result as a picture. matplotlib is loaded only here and behind here."""

import io
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from quantest.core.halting import Halt
from quantest.errors import QuantestError, UsageError
from quantest.report.destination import check_writable, write_atomically
from quantest.result import Result, rows_of

if TYPE_CHECKING:
    from quantest.report.plots.figure import Plot

# No date is stored, so a seeded run gives the same file again.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def check_plot(path: Path | None) -> None:
    """Find out before a long run, not after it, whether its plot can be drawn and saved."""
    if path is not None:
        if _format(path) not in _METADATA:
            raise UsageError(f"--plot takes a name that ends in .png, .svg or .pdf, not {path}.")
        check_writable(path)
    check_matplotlib()


def check_matplotlib() -> None:
    """Raise, before any value is drawn, if matplotlib cannot be imported."""
    try:
        import_module("matplotlib.figure")
    except ImportError as error:
        raise UsageError(
            f"A plot needs matplotlib ({error}). Install the plot extra: "
            "pip install 'quantest[plot]'."
        ) from error


def draw_result(result: Result, *, full: bool) -> Plot:
    """Draw the rows that the report shows, in the kind of plot that was asked for or suits them."""
    from quantest.report.changes import changes_of
    from quantest.report.focus import Focus, place_of
    from quantest.report.plots import charts, figure, forest, pairs, sweeps

    if not rows_of(result):
        raise UsageError("The result has no rows to plot.")
    focus, kind = Focus(result, full=full), result._asked.plot_kind
    changes = changes_of(focus)
    of_many = len({place_of(each.after) for each in changes}) > 1 or result._asked.scenarios
    wants_forest = kind == "forest" or (kind is None and of_many)
    has_pairs = any(each.difference.pair_ratio for each in focus.contrasts)
    with figure.styled():
        if result.points is not None:
            return sweeps.draw_sweep(focus.narrowed())
        if changes and wants_forest:
            return forest.draw_forest(focus, changes)
        if has_pairs and kind in (None, "pairs"):
            return pairs.draw_pairs(focus, changes)
        kind = kind if kind in ("cdf", "convergence") else "ccdf"
        return charts.draw(kind, focus.narrowed(), result._trace.sketches, result._trace.history)


def picture(result: Result, form: str, *, full: bool) -> bytes:
    """Give the bytes of a PNG, SVG or PDF file."""
    from quantest.report.plots.figure import DOTS_AN_INCH, styled

    file = io.BytesIO()
    try:
        with styled():
            figure = draw_result(result, full=full)
            figure.savefig(file, format=form, dpi=DOTS_AN_INCH, metadata=_METADATA[form])
    except Halt:  # A repeated signal cancels the plot, but the result is still reported.
        raise QuantestError("The plot was cancelled by a signal.") from None
    except Exception as error:  # A fault in drawing must not cost a long run its result.
        raise QuantestError(f"Cannot draw the plot: {error}. Try another --plot-kind.") from error
    return file.getvalue()


def save_plot(path: Path, result: Result) -> None:
    content = picture(result, _format(path), full=result._asked.full)
    try:
        write_atomically(path, content)
    except OSError as error:
        raise QuantestError(f"Cannot write the plot {path}: {error.strerror or error}.") from error


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
