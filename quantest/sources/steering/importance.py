"""Independent draws from a fixed proposal, each with its likelihood ratio."""

from dataclasses import dataclass

from quantest.core.batch import RATIO
from quantest.reading.values.tables import Table
from quantest.sources.steering.model import Model
from quantest.sources.steering.proposal import Proposal

_MIN_VECTORISED_ROWS = 2  # Asked for one, a vectorised sampler may drop an axis.


@dataclass
class Importance:
    """Draws batches from ``proposal``, until the budget ends at row ``end_row``."""

    proposal: Proposal
    end_row: float

    def draw_batch(self, model: Model, seed: int, start_row: int, size: int) -> Table:
        min_size = _MIN_VECTORISED_ROWS if model.spec.size_name else 1
        size = int(min(size, max(min_size, self.end_row - start_row)))
        inputs = self.proposal.draw(size, model.rng)
        values, _ = model.evaluate_column(self.proposal.clip_inputs(inputs))
        return {model.column_name: values, RATIO: self.proposal.compute_weights(inputs)}
