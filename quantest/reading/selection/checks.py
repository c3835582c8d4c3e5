"""Refuses input that parses but is no sample of one quantity: summaries, histograms and mixtures.

--from none switches these checks off.
"""

import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.roles import HEAD, role_of
from quantest.diagnostics import Diagnostic
from quantest.errors import SourceError
from quantest.reading.columns import format_name_list, quote_text
from quantest.reading.keys import encode_keys
from quantest.reading.numbers import parse_number
from quantest.reading.rows import RowBatch
from quantest.reading.selection.plan import Plan
from quantest.warning_codes import WarningCode

_OVERRIDE_HINT = "To read it as it is, name a column with --column or use --from none."
# A line that only a tool's summary has, and how to get samples from that tool
_REPORTS = {
    r'"?Benchmark"?[,;\t ]+"?Mode"?[,;\t ].*Score': "JMH's summary. Run JMH with -rf json.",
    r"command,(\w+_)?(mean|unit),": "hyperfine's summary. Run hyperfine with --export-json.",
    r"\s*Thread Stats\s+Avg": "wrk's summary. Log each request, as k6 does with --out csv.",
    r"This is ApacheBench, Version": "ApacheBench's summary. Run ab with -g FILE.",
    r"# TYPE \w+ (histogram|summary|counter|gauge)": "a Prometheus summary. Log each value.",
}
_STATISTIC_WORD = (
    r"(?<![a-z])(mean|avg|average|median|min|max|std(?:dev)?|stdev|sd|variance|p\d\d+|\d\d[\d.]*%)"
    r"(?![a-z])"
)
_RUN_NAME = r"(?i)\W*(run|rep(lication)?|seed|trial)([ _]?(id|number))?\W*"
_MIN_STATISTICS = 3  # Distinct ones among the names of a table of summaries
_MIN_BUCKETS = 3

# After the first rows, a batch is sampled each time the rows have grown by this share.
_FULLY_SAMPLED_ROWS, _SAMPLES_PER_BATCH, _SAMPLING_GROWTH = 512, 24, 0.12
_MAX_SAMPLES, _MAX_SAMPLED_COLUMNS = 4096, 24
_MIN_LABEL_ROWS, _MAX_NUMERIC_LABELS = 5, 10
_UNLIKE_RATIO, _METRIC_RATIO = 3.0, 10.0  # Between the medians of two labels
_METRIC_KEY = r"(?i)(.*[._])?(metric|measure(ment)?)s?([._]?name)?|__name__"
# These name metrics in some tables, and wards, sensors or runs in others.
_LIKELY_METRIC_KEY = (
    r"(?i)(.*\.)?_?(variable|stat(istic)?|quantity|indicator|kpi|counter|unit|field)s?"
)
_VAGUE_KEY = r"(?i)(.*\.)?(name|type|kind|key|series|tag)"
_GENERIC_VALUE_NAME = r"(?i)(.*[._])?(val(ue)?|reading|result|v|y|\d+)"
_UNIT_LABEL = r"[kKMGT]i?B|B|[km]?g|t|[ckm]?m"


def check_report(head: bytes, label: str) -> None:
    """Refuse text that starts with ``head`` if it is the summary that a known tool prints."""
    text = head[: 1 << 13].decode(errors="replace")
    for pattern, description in _REPORTS.items() if re.search("[A-Zd]", text) else ():
        if re.search(f"(?m)^{pattern}", text):
            raise SourceError(f"{label} holds no samples: it is {description} {_OVERRIDE_HINT}")


def check_first_rows(rows: RowBatch, plan: Plan, label: str, *, has_named_column: bool) -> None:
    """Refuse a table of summaries or percentiles, and a histogram that --counts cannot read."""
    if not has_named_column:
        _check_summary_names(plan, label)
    for name in (n for n in rows.schema.names if re.fullmatch(r"(?i)(percentile|quantile)s?", n)):
        if _is_increasing(_read_head(rows, name)) and name not in plan.by:
            raise SourceError(
                f"{label} is a table of percentiles, not of samples. "
                "To read it as it is, use --from none."
            )
    _check_histogram(rows, plan, label, has_named_column=has_named_column)


def _check_summary_names(plan: Plan, label: str) -> None:
    """Refuse columns that are mostly statistics, unless each row is a run and so one sample."""
    statistics = {
        name: words[-1]
        for name in plan.values
        if (words := re.findall(_STATISTIC_WORD, name.lower()))
    }
    distinct = set(statistics.values())
    has_spread = len(distinct) > 1 and any(word.startswith(("s", "v")) for word in distinct)
    is_summary = has_spread or len(distinct) >= _MIN_STATISTICS
    has_runs = any(re.fullmatch(_RUN_NAME, name) for name in plan.schema.names)
    if is_summary and 2 * len(statistics) >= len(plan.values) and not has_runs:
        names = format_name_list(list(statistics)[:4])
        raise SourceError(f"{label} holds summaries such as {names}, not samples. {_OVERRIDE_HINT}")


def _check_histogram(rows: RowBatch, plan: Plan, label: str, *, has_named_column: bool) -> None:
    """Refuse rising values beside cumulative counts, or beside counts that no option names."""
    names, value_name = rows.schema.names, next(iter(plan.values), "")
    if not _is_increasing(edges := _read_head(rows, value_name)):
        return
    count_name = next(iter((*plan.extras.values(), *names[names.index(value_name) + 1 :])), "")
    counts = _read_head(rows, count_name)
    if counts.size != edges.size or not ((counts >= 0) & (counts == np.floor(counts))).all():
        return
    is_rising = (np.diff(counts) >= 0).all() and counts[-1] > counts[0]
    is_declared = (
        re.fullmatch(r"(?i)le|.*(cum|total).*", value_name)
        or re.match("(?i)cum|total", count_name)
        or np.isinf(edges[-1])
    )
    if is_rising and is_declared and (plan.extras or not has_named_column):
        raise SourceError(
            f"The counts in {quote_text(count_name)} of {label} are cumulative, as Prometheus "
            "writes them. --counts takes each bucket's own count, so subtract the previous one "
            "from each."
        )
    # A histogram's counts rise to one peak and die away.
    is_peaked = np.abs(np.diff(counts)).sum() < 6 * counts.max() and 20 * counts[-1] < counts.max()
    is_named = re.fullmatch(r"(?i)counts?|freq(uency)?|n", count_name)
    is_anonymous = not (has_named_column or rows.schema.has_header)
    if is_peaked and not plan.extras and (is_named or is_anonymous):
        flags = f"--column {shlex.quote(value_name)} --counts {shlex.quote(count_name)}"
        raise SourceError(
            f"{label} looks like a histogram. Read it with {flags}. To take each row as one "
            "value, use --from none."
        )


def _read_head(rows: RowBatch, name: str) -> Floats:
    """Return the first values of a column, or none if the rows lack it."""
    column = rows.columns[name][:5000] if name in rows.columns else np.empty(0)
    if column.size > _MIN_BUCKETS and not _is_increasing(_parse_cells(column[:_MIN_BUCKETS])):
        column = column if _parse_cells(column[:_MIN_BUCKETS]).min() >= 0 else column[:0]
    return _parse_cells(column)


def _parse_cells(column: object) -> Floats:
    values = map(parse_number, encode_keys(column).tolist())  # type: ignore[arg-type]
    return np.array([np.nan if value is None else value for value in values], np.float64)


def _is_increasing(values: Floats) -> bool:
    return values.size >= _MIN_BUCKETS and bool((values[1:] > values[:-1]).all())


def choose_sample_indices(first_row: int, row_count: int) -> Ints:
    """Choose among ``row_count`` rows from ``first_row`` on: all at the start, then ever fewer."""
    end_row = first_row + row_count
    is_due = int(math.log1p(end_row) / _SAMPLING_GROWTH) > int(
        math.log1p(first_row) / _SAMPLING_GROWTH
    )
    start = min(row_count, max(0, _FULLY_SAMPLED_ROWS - first_row))
    step = row_count // _SAMPLES_PER_BATCH | 1  # An odd step follows no cycle.
    return np.append(np.arange(start), np.arange(start, row_count * is_due, step))


class _LabelRange(NamedTuple):
    """The middle 80% of the values that have one label, and their median."""

    median: float
    low: float
    high: float
    label: str
    row_count: int


class MixtureCheck:
    """Keeps a sample of the rows, and finds a column that splits the values into unlike kinds."""

    def __init__(self, *, has_metric_key: bool) -> None:
        self._has_metric_key = has_metric_key
        self._samples: dict[int, list[tuple[Mapping[str, str], dict[str, float]]]] = {}
        self._sample_count = self._checked_count = 0

    @property
    def is_full(self) -> bool:
        return self._sample_count >= _MAX_SAMPLES

    def add_samples(
        self,
        labels: Mapping[int, Mapping[str, str]],
        columns: Mapping[str, Floats],
        group_codes: Ints | None,
    ) -> None:
        """Keep the rows whose ``labels`` are given by their index."""
        sampled = list(columns.items())[:_MAX_SAMPLED_COLUMNS]
        for index, cells in labels.items():
            values = {name: float(column[index]) for name, column in sampled if index < column.size}
            group = 0 if group_codes is None else int(group_codes[index])
            self._samples.setdefault(group, []).append((cells, values))
        self._sample_count += len(labels)

    def check_samples(self, label: str, *, is_final: bool) -> Diagnostic | None:
        """Raise for different metrics, or warn of the plainest mixture, once there are new rows."""
        if self._sample_count <= self._checked_count * (1 if is_final else 2):
            return None
        self._checked_count, mixtures = self._sample_count, []
        for key, column, ranges, is_metric in self._iter_mixtures():
            low, high = ranges[0], ranges[-1]
            description = (
                f"{quote_text(column)} is about {low.median:.4g} where {quote_text(key)} is "
                f"{quote_text(low.label)}, and {high.median:.4g} where it is "
                f"{quote_text(high.label)}. Split the rows with --by {shlex.quote(key)}, or keep "
                f"one kind with --where {shlex.quote(f'{key}={high.label}')}."
            )
            if is_metric:
                raise SourceError(
                    f"{label} holds different metrics: {description} To pool them, use --by none."
                )
            spread = sum(each.high - each.low for each in ranges) / len(ranges)
            mixtures.append((spread / (high.high - low.low), description))
        parameters = {"description": min(mixtures)[1]} if mixtures else None
        return (parameters and Diagnostic(WarningCode.MIXED_ROWS, "mixed-rows", parameters)) or None

    def _iter_mixtures(self) -> Iterator[tuple[str, str, list[_LabelRange], bool]]:
        """Yield each key and column whose labels differ plainly, and whether they are metrics."""
        for samples in self._samples.values():
            keys = dict.fromkeys(key for cells, _ in samples for key in cells)
            has_metric_key = self._has_metric_key or any(
                re.fullmatch(_METRIC_KEY, key) for key in keys
            )
            for key in keys:
                indices = _index_labels(key, [cells.get(key, "").strip() for cells, _ in samples])
                for column in samples[-1][1] if indices else ():
                    values = np.array([own.get(column, np.nan) for _, own in samples])
                    finite = values[np.isfinite(values)]
                    is_named = re.fullmatch(f"{_METRIC_KEY}|{_LIKELY_METRIC_KEY[4:]}", key)
                    if not is_named and (_is_increasing(finite) or role_of(column, finite[:HEAD])):
                        continue  # A clock or a counter differs from label to label anyway.
                    ranges = _compute_ranges(indices, values)
                    if len(ranges) > 1:
                        is_metric = _are_metrics(key, column, ranges, has_metric_key=has_metric_key)
                        ranges = [r for r in ranges if is_metric or r.row_count >= _MIN_LABEL_ROWS]
                        if is_metric or (ranges and _are_apart(ranges, _UNLIKE_RATIO)):
                            yield key, column, ranges, is_metric


def _index_labels(key: str, labels: Sequence[str]) -> dict[str, list[int]]:
    """Return the rows of each label, if the labels could be those of a few kinds of row."""
    indices: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        indices.setdefault(label, []).append(index)
    sizes = sorted(map(len, indices.values()))
    if not 1 < len(sizes) <= len(labels) / 2:
        return {}
    # Numbers label rows only if each has about as many, as the points of a sweep do.
    is_balanced = len(sizes) <= _MAX_NUMERIC_LABELS and 2 * sizes[0] >= sizes[-1]
    return indices if is_balanced or any(parse_number(label) is None for label in indices) else {}


def _compute_ranges(indices: Mapping[str, list[int]], values: Floats) -> list[_LabelRange]:
    """List the range of each label that has several values, in order of their medians."""
    ranges = []
    for label, rows in indices.items():
        own = np.sort(values[rows][np.isfinite(values[rows])])
        if own.size > 1:
            median, low, high = own[[own.size // 2, own.size // 10, -1 - own.size // 10]].tolist()
            ranges.append(_LabelRange(median, low, high, label, own.size))
    return sorted(ranges)


def _are_apart(ranges: Sequence[_LabelRange], ratio: float) -> bool:
    """Return whether the outer ranges do not overlap, and their medians differ by ``ratio``."""
    smaller, larger = sorted((abs(ranges[0].median), abs(ranges[-1].median)))
    return ranges[0].high < ranges[-1].low and larger >= ratio * smaller


def _are_metrics(
    key: str, column: str, ranges: Sequence[_LabelRange], *, has_metric_key: bool
) -> bool:
    """Return whether the labels name different quantities, and not slow and quick cases of one.

    The more plainly ``key`` says that it names metrics, the less the values need to show.
    """
    labels = ranges[0].label, ranges[-1].label
    if all(re.match(r"/|https?://|[A-Z]{3,6} /", label) for label in labels):
        return False
    is_generic = re.fullmatch(_GENERIC_VALUE_NAME, column) is not None
    if re.fullmatch(_METRIC_KEY, key):
        return is_generic or _are_apart(ranges, _UNLIKE_RATIO)
    if key.isdecimal():  # With no header, "wait: 1.5" and "12 kg" say what they are.
        return all(re.fullmatch(rf"\D*[:=]|{_UNIT_LABEL}", label) for label in labels)
    if re.fullmatch(_LIKELY_METRIC_KEY, key):
        return is_generic and _are_apart(ranges, _UNLIKE_RATIO)
    is_vague = re.fullmatch(_VAGUE_KEY, key) is not None and not has_metric_key
    return is_generic and is_vague and _are_apart(ranges, _METRIC_RATIO)


def is_metric_key(name: str) -> bool:
    """Return whether a column's ``name``, such as metric_name, says that it names metrics."""
    return re.fullmatch(_METRIC_KEY, name) is not None
