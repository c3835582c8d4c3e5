"""Scrambled Sobol points as a sampler's inputs. The rows cycle through the scrambles."""

import threading
from typing import Any

import numpy as np
from scipy.special import ndtri

from quantest.core.arrays import Floats
from quantest.core.batch import REPLICATION
from quantest.reading.values.tables import Table, concatenate_tables
from quantest.sources.steering.model import Model

# Fewer would widen Student's t, and more would each spread their points less well.
SCRAMBLE_COUNT = 16
_MAX_DIMENSIONS = 128  # Later inputs gain little, and are drawn at random.
_MAX_NORMALS = 1 << 21  # In memory at once
_BITS = 30  # SciPy's default, which allows a billion points a scramble


class _Engines(threading.local):
    """A thread's Sobol sequences. They are kept, since skipping to a point is slow."""

    key: object = None
    sequences: tuple[Any, ...] = ()


_engines = _Engines()


class Sobol:
    """Draws batches at Sobol points. Row i is from scramble i mod ``SCRAMBLE_COUNT``."""

    def draw_batch(self, model: Model, seed: int, start: int, size: int) -> Table:
        """Evaluate the model at the next Sobol points, with each scramble as a replication."""
        chunk_rows, tables = (
            max(1, _MAX_NORMALS // model.spec.width // SCRAMBLE_COUNT) * SCRAMBLE_COUNT,
            [],
        )
        for first in range(start, start + size, chunk_rows):
            end = min(first + chunk_rows, start + size)
            normals = _generate_normals(seed, min(model.spec.width, _MAX_DIMENSIONS), first, end)
            scrambles = np.arange(first, end, dtype=np.float64) % SCRAMBLE_COUNT
            tables.append({**model.evaluate(normals)[0], REPLICATION: scrambles})
        return concatenate_tables(tables)


def _generate_normals(seed: int, dimensions: int, start: int, end: int) -> Floats:
    """Return the inputs of the run's rows from ``start`` up to ``end``."""
    from scipy.stats import qmc

    if _engines.key != (seed, dimensions):
        seeds = np.random.SeedSequence(seed, spawn_key=(0, 0, 0)).spawn(SCRAMBLE_COUNT)
        _engines.sequences = tuple(
            qmc.Sobol(dimensions, bits=_BITS, seed=np.random.default_rng(child)) for child in seeds
        )
        _engines.key = seed, dimensions
    first, last = start // SCRAMBLE_COUNT, -(-end // SCRAMBLE_COUNT)
    points = np.stack(
        [_generate_points(engine, first, last) for engine in _engines.sequences], axis=1
    )
    rows = points.reshape(-1, dimensions)[start % SCRAMBLE_COUNT :][: end - start]
    return np.asarray(ndtri(rows + 2.0 ** -(_BITS + 1)))  # The middle of its cell is never 0.


def _generate_points(engine: Any, first: int, last: int) -> Floats:
    """Return one scramble's points from number ``first`` up to ``last``."""
    if engine.num_generated > first:
        engine.reset()
    if engine.num_generated < first:
        engine.fast_forward(first - engine.num_generated)
    if not first:  # SciPy warns unless the first draw's size is a power of two.
        return np.concatenate([engine.random(1), engine.random(last - 1)])
    return np.asarray(engine.random(last - first))
