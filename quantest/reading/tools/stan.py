"""CmdStan's CSV: a row for each draw, under comments that hold the run's settings."""

import math
import re
import time
from collections.abc import Iterator
from itertools import chain

import numpy as np

from quantest.reading.context import FormatContext
from quantest.reading.formats.delimited import read_delimited
from quantest.reading.keys import match_keys
from quantest.reading.rows import (
    Column,
    FormatItems,
    Roles,
    RowBatch,
    SkippedLines,
    SkipReason,
)
from quantest.reading.text_stream import TextStream
from quantest.reading.tools.adapter import ToolAdapter, annotate_rows

_HEADER = rb'(?m)^(?!"?#).*\b(lp|log_p)__\b'
_SETTING = rb'"?#\s*(\w+) ?= ?(\w+)'
# Input that takes longer, or is larger, before it shows a second chain is one chain.
_LOOKAHEAD_SECONDS, _LOOKAHEAD_BYTES = 2.0, 1 << 28


class _ChainFilter:
    """Blanks each chain's saved warm-up, and notes where each chain of joined files starts."""

    def __init__(self, first_line_number: int, *, may_be_joined: bool) -> None:
        self.header_line_numbers: list[int] = []
        self.is_joined = False
        self.blanked_count = 0
        self._line_number, self._may_be_joined = first_line_number, may_be_joined

    def filter_blocks(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield ``blocks`` with the same line numbers, but with only the first header and draws."""
        header, settings, leading_count, left_count = None, dict[bytes, bytes](), 0, 0
        for block in self._look_ahead(blocks):
            has_only_draws = header and not left_count and b"#" not in block and header not in block
            lines = [] if has_only_draws else block.split(b"\n")
            for index, line in enumerate(lines):
                if line.lstrip(b'"').startswith(b"#"):
                    if setting := re.match(_SETTING, line):
                        settings.setdefault(setting[1], setting[2])
                elif line == header or (header is None and re.search(rb"[^\W\d]", line)):
                    self.header_line_numbers.append(self._line_number + index)
                    left_count = leading_count = (
                        _count_leading_rows(settings) if settings else leading_count
                    )
                    lines[index], header, settings = b"" if header else line, line, {}
                elif left_count and re.search(rb"\d", line):
                    lines[index], left_count = b"", left_count - 1
                    self.blanked_count += 1
            self._line_number += block.count(b"\n")
            yield b"\n".join(lines) if lines else block

    def _look_ahead(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Find out whether files were joined, since the first row must already say its chain."""
        held, header_count = [], 0
        deadline = time.monotonic() + _LOOKAHEAD_SECONDS
        for block in blocks if self._may_be_joined else ():
            held.append(block)
            header_count += len(re.findall(_HEADER, block)) if b"p__" in block else 0
            self.is_joined = header_count > 1
            if (
                self.is_joined
                or time.monotonic() > deadline
                or sum(map(len, held)) > _LOOKAHEAD_BYTES
            ):
                break
        return chain(held, blocks)


def _count_leading_rows(settings: dict[bytes, bytes]) -> int:
    """Count the rows ahead of the draws: a saved warm-up, or a variational fit's mean."""
    if settings.get(b"method") == b"variational":
        return 1
    warm_up, thin = (
        settings.get(b"num_warmup", settings.get(b"warmup", b"")),
        settings.get(b"thin", b"1"),
    )
    is_saved = settings.get(b"save_warmup") in (b"1", b"true")
    if is_saved and settings.get(b"algorithm") != b"fixed_param" and (warm_up + thin).isdigit():
        return math.ceil(int(warm_up or 0) / max(1, int(thin)))
    return 0


def _read_batches(text: TextStream, context: FormatContext) -> FormatItems:
    """Yield the draws, with the divergent ones flagged as failed."""
    chains = _ChainFilter(text.first_line_number, may_be_joined=context.is_whole_input)
    text.filter_blocks(chains.filter_blocks)
    for item in read_delimited(text, context):
        if not isinstance(item, RowBatch):
            yield item
            continue
        columns: dict[str, Column] = {}
        if "divergent__" in item.columns:
            columns["\0failed"] = match_keys(item.columns["divergent__"], "1")
        if chains.is_joined and item.line_numbers is not None:
            columns["\0chain"] = np.searchsorted(chains.header_line_numbers, item.line_numbers)
        parameters = tuple(name for name in item.schema.names if not name.endswith("__"))
        roles = Roles(parameters, ".*(?<!__)", replication="\0chain", failed="\0failed")
        yield annotate_rows(item, columns, roles=roles)
    if chains.blanked_count:
        yield SkippedLines(SkipReason.WARM_UP, chains.blanked_count)


ADAPTERS = (
    ToolAdapter(
        "stan",
        "CmdStan",
        "the model's own quantities, with each divergent draw as a failed run",
        ("p__|save_warmup", _HEADER.decode() + r"|^#\s*save_warmup ?="),
        _read_batches,
    ),
)
