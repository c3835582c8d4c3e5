"""The failed rows of one series, and what --failed does with them.

A row has failed if the input marks it so, or if it has no value. Every source comes through here.
"""

from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Bools, Floats
from quantest.diagnostics import Diagnostic
from quantest.request.assertions import Assertion
from quantest.warning_codes import WarningCode

# A mean or a contrast has no worst case to be checked against, so its pass needs fewer than this.
_MAX_FAILED_SHARE = 0.01


@dataclass
class Failures:
    """The marked rows of one series. Rows that only lack a value are its ``missing``.

    Attributes
    ----------
    policy
        The value of --failed.
    has_marks
        Whether the input says which rows failed.
    failed, left_out
        The number of marked rows, and of those among them that the estimator did not get.
    """

    policy: str | None
    has_marks: bool = False
    failed: int = 0
    left_out: int = 0

    def count_rows(self, is_failed: Bools, is_left_out: Bools, counts: Floats | None) -> None:
        """Add some rows. With ``counts``, each stands for so many."""
        self.has_marks = True
        if counts is None:
            self.failed += int(np.count_nonzero(is_failed))
            self.left_out += int(np.count_nonzero(is_left_out))
        else:
            counts = np.nan_to_num(counts, posinf=0, neginf=0)  # The series refuses bad counts.
            self.failed += int(counts[is_failed].sum())
            self.left_out += int(counts[is_left_out].sum())

    def build_diagnostic(self, row_count: int) -> Diagnostic:
        parameters = {"count": self.failed, "total": row_count, "share": self.failed / row_count}
        return Diagnostic(WarningCode.FAILED_RUNS, f"failed-{self.policy or 'rows'}", parameters)


def get_max_failed_share(assertion: Assertion) -> float:
    """Return the share of failed rows under which a pass stands that has no worst case.

    It is less where the assertion turns on a smaller share of the rows, which they could fill.
    """
    statistic = assertion.statistic
    if statistic.is_probability:
        decisive_share = 1.0 if assertion.is_ratio else abs(assertion.limit)
    else:
        decisive_share = statistic.tail
    return min(_MAX_FAILED_SHARE, decisive_share / 2)


def favors_high_values(assertion: Assertion) -> bool:
    """Return whether raising the values brings ``assertion`` nearer to a pass."""
    return assertion.relation.startswith(">") != (assertion.statistic.kind == "below")
