"""The codes of warnings. Programs rely on their text."""

from enum import StrEnum


class WarningCode(StrEnum):
    __repr__ = str.__repr__  # To a caller it is plain text.

    BAD_WEIGHTS = "bad-weights"
    CHANGED_SAMPLER = "changed-sampler"
    CURVED_CONTROL = "curved-control"
    DEPENDENT = "dependent"
    DOMINANT_WEIGHTS = "dominant-weights"
    FEW_REPLICATIONS = "few-replications"
    GUESSED_FORMAT = "guessed-format"
    INEXACT = "inexact"
    LEFT_RUNNING = "left-running"
    LONG_MEMORY = "long-memory"
    LOW_EFFECTIVE_SAMPLE = "low-effective-sample"
    MEMORY_LIMIT = "memory-limit"
    MISSING_VALUES = "missing-values"
    NO_INTERVAL = "no-interval"
    NOT_NORMAL = "not-normal"
    NOT_PARALLEL = "not-parallel"
    NOT_STATIONARY = "not-stationary"
    PRECISION_LOSS = "precision-loss"
    REPEATED_VALUES = "repeated-values"
    REPLICATIONS_DISAGREE = "replications-disagree"
    SKIPPED_LINES = "skipped-lines"
    TOO_FEW_SAMPLES = "too-few-samples"
    UNFINISHED = "unfinished"
    UNPAIRED = "unpaired"
    UNSEEDED = "unseeded"
    UNSEEN_GROUPS = "unseen-groups"
    UNUSED_CONTROL = "unused-control"
    WARM_UP = "warm-up"
    WRONG_BOUNDS = "wrong-bounds"
    WRONG_CONTROL = "wrong-control"
