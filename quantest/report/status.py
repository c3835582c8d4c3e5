"""One line on how far a run has come."""

from quantest.core.wording import counted
from quantest.engine.loop import Progress
from quantest.report.closing import clock
from quantest.report.text import printable

ROWS_SHOWN = 12  # The most intervals above the line: half of a small terminal


def status(progress: Progress, width: int) -> str:
    """Write the count, the rate and the time left. A narrow ``width`` does without the rate."""
    if not progress.n:
        return f"Waiting for values, {clock(progress.seconds)}"
    done, noun = progress.n, "value"
    if progress.replications:
        done, noun = progress.replications, "replication"
    rate = done / progress.seconds
    pace = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
    parts = [f"{counted(done, noun)} in {clock(progress.seconds)}", f"{pace} a second"]
    if progress.goal is not None:
        left = progress.seconds * (progress.goal / progress.n - 1)
        parts.append(f"about {clock(max(1.0, left))} left")
    if len(", ".join(parts)) >= width:
        parts[:2] = [counted(done, noun)]
    point = f"{printable(progress.point)}: " if progress.point else ""
    return point + ", ".join(parts)
