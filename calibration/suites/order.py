"""binomial and steady by name, and auto at a fixed n, including cases that must fail."""

from collections.abc import Iterator

from calibration.harness import Cell, Row, table
from calibration.processes import EXPONENTIAL, HEAVY, POISSON, ar1, mm1

CELLS = (
    Cell(EXPONENTIAL, 0.99, {"method": "binomial", "n": 10_000}),
    Cell(POISSON, 0.95, {"method": "binomial", "n": 10_000}),
    Cell(EXPONENTIAL, 0.99, {"method": "binomial", "width": 1.0}),
    Cell(HEAVY, 0.99, {"method": "binomial", "width": 50.0}),
    Cell(mm1(0.75), 0.95, {"method": "binomial", "n": 200_000}),
    Cell(mm1(0.9), 0.95, {"method": "binomial", "n": 200_000}),
    Cell(EXPONENTIAL, 0.99, {"method": "steady", "n": 10_000}),
    Cell(EXPONENTIAL, 0.99, {"method": "steady", "width": 0.5}),
    Cell(mm1(0.75), 0.95, {"method": "steady", "n": 200_000}),
    Cell(mm1(0.75), 0.5, {"method": "steady", "rel_width": 0.2}),
    Cell(EXPONENTIAL, 0.99, {"n": 10_000}),
    Cell(ar1(0.3), 0.5, {"n": 100}),
    Cell(ar1(0.9), 0.5, {"n": 1000}),
    Cell(mm1(0.9), 0.95, {"n": 200_000}),
    Cell(mm1(0.9), 0.5, {"n": 5000}),
    Cell(mm1(0.9), 0.5, {"n": 500}),
    Cell(mm1(0.75), 0.5),
    # A calm start meets these widths at once.
    Cell(mm1(0.75), 0.5, {"width": 1.0}),
    Cell(mm1(0.6), 0.5, {"width": 0.5}),
    Cell(mm1(0.3), 0.75, {"width": 0.3}),
)


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {"order": table(CELLS, runs)}
