"""Computes a sampler's values at a pilot's inputs, in this process or in workers.

The inputs are split into the same chunks either way, so a seed gives one answer.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantest.core.arrays import Floats
from quantest.reading.values.tables import Table
from quantest.sources.python.sampler import Sampler
from quantest.sources.steering.model import Model, ModelSpec, Steps

# So many workers can share one step. A vectorised call has a fixed cost, so its chunks are fewer.
_MAX_CHUNKS, _MAX_VECTORISED_CHUNKS = 32, 8
_MIN_VECTORISED_ROWS = 3  # With fewer, a sampler may drop an axis or mistake one.
_VERIFIED_ROWS = 2
_SEED_RANGE = 1 << 62  # So that no two chunks share a seed


@dataclass(frozen=True)
class Chunk:
    """Some ``inputs`` to evaluate. ``seed`` gives any further inputs that the sampler reads."""

    spec: ModelSpec
    inputs: Floats
    seed: int
    verified_count: int

    def __call__(self, sampler: Sampler, *_batch: object) -> Table:
        """Return the values, the number of calls and the most inputs read, as a batch would be."""
        model = Model(sampler, self.spec, np.random.default_rng(self.seed))
        values, _ = model.evaluate_column(self.inputs, self.verified_count)
        return {"values": values, "totals": np.array([model.call_count, model.width])}


@dataclass
class Evaluator:
    """Evaluates a probed ``model``, and keeps its counts of calls and inputs up to date.

    ``run_chunks`` yields each chunk's table in order, and None at a heartbeat.
    """

    model: Model
    run_chunks: Callable[[Sequence[Chunk]], Iterator[Table | None]]

    def create_uncounted(self) -> Evaluator:
        """Return an evaluator whose calls the model does not count."""
        rng = np.random.default_rng(self.model.rng.integers(_SEED_RANGE))
        return replace(self, model=Model(self.model.sampler, self.model.spec, rng))

    def evaluate(self, inputs: Floats, *, verify: bool = False) -> Steps[Floats]:
        """Return the value of each row. With ``verify``, some are computed twice and compared."""
        model, count = self.model, min(len(inputs), _MAX_CHUNKS)
        if model.spec.size_name is not None:
            count = max(1, min(len(inputs) // _MIN_VECTORISED_ROWS, _MAX_VECTORISED_CHUNKS))
        seeds = model.rng.integers(_SEED_RANGE, size=count).tolist()
        chunks = [
            Chunk(model.spec, rows, seeds[index], _VERIFIED_ROWS if verify and not index else 0)
            for index, rows in enumerate(np.array_split(inputs, count))
        ]
        values = []
        for table in self.run_chunks(chunks):
            if table is not None:
                values.append(table["values"])
                call_count, width = table["totals"].tolist()
                model.call_count += call_count
                model.width = max(model.width, width)
            yield
        return np.concatenate(values)
