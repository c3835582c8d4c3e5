"""The default method on samplers and commands whose every call or start is a replication."""

from collections.abc import Iterator
from dataclasses import replace

from calibration import replications as models
from calibration.harness import Cell, Row, table
from calibration.processes import Process
from calibration.suites.economy import costs

LEVELS = (0.5, 0.9, 0.99)
# Each process, its tight relative width at each level, and the levels at which the default target
# takes over a million values
MAIN = (
    (models.start(50), (0.02, 0.03, 0.04), ()),
    (models.start(500), (0.02, 0.02, 0.02), (0.5,)),
    (models.shared(2000), (0.12, 0.12, 0.12), (0.5, 0.99)),
    (models.shared(20000), (0.12, 0.12, 0.12), LEVELS),
    (models.day(200), (0.25, 0.25, 0.12), (0.99,)),
)
LOOSE = {"rel_width": 0.5}
COSTLY_RUNS = 300

# start(50) in awk, with normals by Box and Muller
AWK = (
    "awk 'function z() { return sqrt(-2 * log(1 - rand())) * cos(6.2831853 * rand()) } BEGIN { "
    "srand({seed}); s = z(); while (i++ < 50) print 100 * exp(0.03 * s + 0.05 * z()) }'"
)
COMMAND = replace(models.start(50), name="start(50) by --cmd", sampler=None)


def main_cells() -> list[Cell]:
    return [
        Cell(process, p, target, COSTLY_RUNS if costly else None)
        for process, widths, long_levels in MAIN
        for p, width in zip(LEVELS, widths, strict=True)
        for target, costly in (
            (LOOSE, False),
            ({"rel_width": width}, process.name == "shared(20000)"),
            ({}, p in long_levels),
        )
    ]


def other_cells() -> list[Cell]:
    def both(process: Process, p: float, tight: float) -> list[Cell]:
        return [Cell(process, p, LOOSE), Cell(process, p, {"rel_width": tight})]

    return [
        Cell(COMMAND, 0.5, {"cmd": AWK, "rel_width": 0.05}),
        *both(models.FAINT, 0.5, 0.025),
        *both(models.UNEVEN, 0.9, 0.15),
        *both(models.BAD_DAYS, 0.5, 0.15),
        Cell(models.BAD_DAYS, 0.95, LOOSE),
        Cell(models.DEMAND, 0.9, {"width": 2.0}),
        Cell(models.VECTORISED, 0.9, {"rel_width": 0.15}),
        Cell(models.VECTORISED, 0.9, {"rel_width": 0.2, "batch_size": 2000}),
        *(Cell(models.shared(2000), p, {"replications": 5}) for p in (0.5, 0.99)),
        Cell(models.day(200), 0.9, {"replications": 10}),
        Cell(models.day(200), 0.99, {"replications": 30}),
    ]


def cost_cells() -> list[Cell]:
    """binomial takes a little over 30 calls in the first two, and some 150 in the third."""
    targets = ((0.5, 0.0138), (0.99, 0.041), (0.9, 0.0086))
    return [Cell(models.INDEPENDENT, p, {"rel_width": width}) for p, width in targets]


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {
        "replications": table([*main_cells(), *other_cells()], runs),
        "replications_economy": costs(cost_cells(), runs),
    }
