"""What a caller gets: frozen results, their rows, and their JSON form."""

from quantest.result.plans import Plan, Plans
from quantest.result.rows import (
    CONTRASTS,
    AnyRow,
    Column,
    Difference,
    Estimate,
    Judgement,
    Key,
    Notice,
    Params,
    Point,
    Quantile,
    Range,
    Side,
    Stop,
    Verdict,
    point_name,
    side_name,
)
from quantest.result.run import Asked, Result, Trace, rows_of, source_labels, with_trace
from quantest.result.strict_json import SCHEMA

__all__ = [
    "CONTRASTS",
    "SCHEMA",
    "AnyRow",
    "Asked",
    "Column",
    "Difference",
    "Estimate",
    "Judgement",
    "Key",
    "Notice",
    "Params",
    "Plan",
    "Plans",
    "Point",
    "Quantile",
    "Range",
    "Result",
    "Side",
    "Stop",
    "Trace",
    "Verdict",
    "point_name",
    "rows_of",
    "side_name",
    "source_labels",
    "with_trace",
]
