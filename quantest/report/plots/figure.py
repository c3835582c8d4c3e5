"""The figure that every plot is drawn on, and its style."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

DOTS_AN_INCH = 130  # Sharp on a usual screen, at about 1,000 pixels across
_STYLE: dict[Any, Any] = {
    # Names are text: a dollar sign must not start a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.offset_threshold": 6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "0.6",
    "axes.titlesize": 10,
    "grid.color": "0.92",
    "legend.fontsize": 9,
    "svg.hashsalt": "quantest",
}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")


@contextmanager
def styled() -> Iterator[None]:
    """Apply our style over the user's own settings, for as long as a figure is made or drawn."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which is warning enough.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


class Plot(Figure):
    """A figure that keeps its style whenever it is drawn, and that a notebook shows."""

    def draw(self, renderer: RendererBase) -> None:
        with styled():  # matplotlib makes the labels of ticks only now.
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """Give a notebook the picture. pyplot would do that too, but keeps a figure for ever."""
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()
