"""The standard normals that stand behind a steered sampler's draws: a row for each value."""

import math
import sys
from collections import Counter
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.errors import SourceError

MAX_INPUTS = 20_000  # For one value. Hundreds of values are held at once.
# Its frames are no part of a sampler, and differ between an asynchronous one's calls.
_CALLING_PACKAGE = "quantest.sources.python"


class MissingBatchAxisError(Exception):
    """A vectorised sampler drew something that does not have one part for each of its values."""


class Inputs:
    """Supplies ``normals``, which has a row for each value, to a sampler's draws.

    The rows grow by fresh normals when a sampler reads beyond them, which biases nothing.
    """

    def __init__(self, normals: Floats, rng: np.random.Generator) -> None:
        self.normals = normals
        self._rng = rng

    def widen(self, width: int, extra_count: int = 0) -> None:
        """Make the rows at least ``width`` long. If they must grow, add ``extra_count`` more."""
        rows, current_width = self.normals.shape
        if width > MAX_INPUTS:
            raise SourceError(
                f"The sampler draws over {MAX_INPUTS:,} random numbers for one value, too many to "
                "steer. Shorten its run, or use --method auto."
            )
        if width > current_width:
            added = self._rng.standard_normal((rows, width + extra_count - current_width))
            self.normals = np.concatenate([self.normals, added], axis=1)

    def take(self, shape: tuple[int, ...]) -> Any:
        """Return the normals for the sampler's next draw, which has this shape."""
        raise NotImplementedError


class RowInputs(Inputs):
    """The inputs of a sampler of one value a call, which reads one row from left to right."""

    row = 0
    used_count = 0

    def take(self, shape: tuple[int, ...]) -> Any:
        start, self.used_count = self.used_count, self.used_count + math.prod(shape)
        if self.used_count > self.normals.shape[1]:
            self.widen(self.used_count, extra_count=self.used_count // 4)
        if not shape:
            return self.normals.item(self.row, start)
        return self.normals[self.row, start : self.used_count].reshape(shape).copy()


type CallSite = tuple[int, ...]  # The lines of the calls that led to a draw
type DrawKey = tuple[
    CallSite, int
]  # With the count of the draws made there, in this call of the sampler


class Block(NamedTuple):
    """The inputs of one vectorised draw: its axis that runs over the batch, and its columns."""

    axis: int
    columns: Ints


class Layout:
    """Gives each draw of a vectorised sampler the same columns in every batch.

    A draw is identified by its call site. So one whose width varies with the batch, such as
    ``size=(n, k.max())``, does not shift the inputs of the draws after it.
    """

    def __init__(self) -> None:
        self.width = 0
        self.correction_count = 0  # How often an axis had the batch's length only by coincidence
        self._blocks: dict[DrawKey, Block] = {}

    def copy(self) -> Layout:
        other = Layout()
        other.width, other._blocks = self.width, dict(self._blocks)
        return other

    def allocate_block(self, key: DrawKey, shape: tuple[int, ...], rows: int) -> Block:
        """Return the columns for a draw of this shape, and allocate any that it lacks."""
        if rows not in shape:
            raise MissingBatchAxisError(shape)
        axis, known = shape.index(rows), self._blocks.get(key)
        columns = None
        if known is not None and known.columns.ndim == len(shape) - 1:
            columns = known.columns
            if shape[known.axis] == rows:
                axis = known.axis
            else:
                self.correction_count += 1
        row_shape = shape[:axis] + shape[axis + 1 :]
        columns = self._grow_columns(columns, row_shape)
        self._blocks[key] = Block(axis, columns)
        return Block(axis, columns[_slice_leading(row_shape)])

    def _grow_columns(self, columns: Ints | None, shape: tuple[int, ...]) -> Ints:
        """Return ``columns`` with new ones added, so that they fill at least ``shape``."""
        if columns is None:
            grown = np.full(shape, -1)
        elif all(map(int.__le__, shape, columns.shape, strict=False)):
            return columns
        else:
            grown = np.full(np.maximum(shape, columns.shape), -1)
            grown[_slice_leading(columns.shape)] = columns
        count = int(np.count_nonzero(grown < 0))
        grown[grown < 0] = np.arange(self.width, self.width + count)
        self.width += count
        return grown


def _slice_leading(shape: tuple[int, ...]) -> tuple[Any, ...]:
    """Return the index of an array's leading part of this shape."""
    return (*map(slice, shape), ...)


class BatchInputs(Inputs):
    """The inputs of one call of a vectorised sampler. One axis of each draw runs over the rows.

    The function that makes this must be the one that calls the sampler.
    """

    def __init__(self, normals: Floats, rng: np.random.Generator, layout: Layout) -> None:
        super().__init__(normals, rng)
        self._layout = layout
        self._caller_frame_id = id(sys._getframe(1))
        self._draw_counts: Counter[CallSite] = Counter()

    def take(self, shape: tuple[int, ...]) -> Any:
        """Return the columns of normals that belong to the next draw at this call site."""
        site = self._locate_call_site()
        self._draw_counts[site] += 1
        if 0 in shape:
            return np.empty(shape)
        axis, columns = self._layout.allocate_block(
            (site, self._draw_counts[site]), shape, len(self.normals)
        )
        self.widen(int(columns.max()) + 1)
        return np.ascontiguousarray(np.moveaxis(self.normals.take(columns, axis=1), 0, axis))

    def _locate_call_site(self) -> CallSite:
        """Return the lines that the sampler is at, from the draw outwards."""
        lines = []
        frame: FrameType | None = sys._getframe(1)
        while frame is not None and id(frame) != self._caller_frame_id:
            if frame.f_globals.get("__package__") == _CALLING_PACKAGE:
                break
            lines.append(frame.f_lineno)
            frame = frame.f_back
        return tuple(lines)
