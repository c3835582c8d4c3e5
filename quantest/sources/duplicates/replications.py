"""Rejects named replications that are copies: files, chains, or the labels of --replicate-by."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np

from quantest.core.batch import Batch
from quantest.diagnostics import Diagnostic, DiagnosticLog, Effect
from quantest.errors import SourceError
from quantest.messages import format_diagnostic
from quantest.sources.duplicates.detector import DuplicateDetector
from quantest.sources.producer import GroupKey, list_group_keys
from quantest.warning_codes import WarningCode

_MAX_REPLICATIONS = 256  # The first so many are compared.
_MAX_COPY_SHARE = 0.05  # So many copies make an interval about 5% too narrow.
_MESSAGE_ID = "source.copied_replications"


def check_replications(
    batches: Generator[Batch], label: str, diagnostics: DiagnosticLog, *, is_live: bool
) -> Generator[Batch]:
    """Yield ``batches``, and raise if over ``_MAX_COPY_SHARE`` of their replications are copies.

    A finite input is rejected only at its end, when that share is known. Until then, a diagnostic
    blocks a pass.
    """
    detector, group_keys, names = DuplicateDetector(), list[GroupKey](), list[str]()
    added_rows = checked_rows = 0

    def compare_replications(*, is_final: bool) -> None:
        copies: list[Any] = detector.find_copies()
        diagnostics.discard(_MESSAGE_ID)
        if not copies:
            return
        first, second = (names[number] for number in sorted(copies[0]))
        parameters = {"label": label, "count": len(copies), "total": len(detector)}
        parameters |= {"first": first, "second": second}
        effect = (
            Effect.BLOCKS_PASS if len(copies) > _MAX_COPY_SHARE * len(detector) else Effect.NONE
        )
        diagnostic = Diagnostic(WarningCode.REPEATED_VALUES, _MESSAGE_ID, parameters, effect)
        diagnostics.report(diagnostic)
        if is_final and effect is Effect.BLOCKS_PASS:
            raise SourceError(format_diagnostic(diagnostic))

    with closing(batches):
        for batch in batches:
            if batch.rows and batch.replications and batch.replications.names:
                names = batch.replications.names  # type: ignore[assignment]
                added_rows += _extend_prefixes(detector, batch, group_keys)
                if added_rows > (2 if is_live else 1) * checked_rows:
                    checked_rows = added_rows
                    compare_replications(is_final=is_live)
            yield batch
    compare_replications(is_final=True)


def _extend_prefixes(detector: DuplicateDetector, batch: Batch, group_keys: list[GroupKey]) -> int:
    """Add each replication's rows to its prefix, and return how many were added.

    Only the first group is used, whose key is kept in ``group_keys``. Groups may well differ in
    the same way in every replication.
    """
    assert batch.replications is not None
    numbers = max(batch.replications.numbers.values(), key=len)
    is_used = numbers < _MAX_REPLICATIONS
    if batch.groups is not None:
        keys = list_group_keys(batch.groups)
        group_keys[:] = group_keys or [keys[batch.groups.codes[0]]]
        is_used &= np.array([key in group_keys for key in keys])[batch.groups.codes]
    columns, added_rows = {**batch.extras, **batch.columns}, 0
    for number in np.bincount(numbers[is_used]).nonzero()[0].tolist():
        prefix = detector[number]
        if free_rows := prefix.max_rows - prefix.row_count:
            rows = np.flatnonzero(is_used & (numbers == number))[:free_rows]
            prefix.extend(Batch({name: v[rows[rows < v.size]] for name, v in columns.items()}))
            added_rows += rows.size
    return added_rows
