import numpy as np

from quantest.core.batch import Batch, Replications


def test_each_part_of_a_batch_keeps_its_rows_replications():
    numbers = Replications({"x": np.array([4, 4, 5])})
    first, rest = Batch({"x": np.arange(3.0)}, replications=numbers).split(1)
    assert [part.replications.numbers["x"].tolist() for part in (first, rest)] == [[4], [4, 5]]
