"""Read back with the CommonMark parser that rich brings."""

import re
from dataclasses import replace

from markdown_it import MarkdownIt

import quantest
from tests.helpers import escape_unprintable


def parsed(text):
    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(text)


def rows(text):
    found, in_cell = [], False
    for token in parsed(text):
        if token.type == "tr_open":
            found.append([])
        elif in_cell:
            found[-1].append("".join(child.content for child in token.children))
        in_cell = token.type in ("th_open", "td_open")
    return found


def test_the_table_reads_back():
    text = quantest.estimate(range(1, 72), p=0.99, assertions="p99 > 3").to_markdown()
    assert [row[:4] for row in rows(text)] == [
        ["level", "estimate", "lower", "upper"],
        ["p99", "71", "68", "unbounded"],
    ]
    assert "**PASS**: `p99 > 3`" in text
    assert "368 are needed" in text


def test_names_read_back_as_they_were(hostile, hostile_names):
    names = [row[0] for row in rows(hostile.to_markdown())[1:]]
    assert [name.strip() for name in names] == [
        escape_unprintable(name).strip() for name in hostile_names
    ]


def test_users_text_makes_no_markup_link_or_mention(hostile, hostile_names):
    everything = " ".join(hostile_names)
    notice = replace(hostile.warnings[0], message=everything)
    result = replace(hostile, source=everything, error=everything, warnings=(notice,))
    pieces = [c for token in parsed(result.to_markdown()) for c in token.children or ()]
    assert {piece.type for piece in pieces} == {
        "text",
        "code_inline",
        "strong_open",
        "strong_close",
    }
    prose = " ".join(piece.content for piece in pieces if piece.type == "text")
    assert not re.search(r"[@#$<]|://|www\.|:smile:", prose)


def test_reports_appended_to_one_summary_stay_apart(values):
    text = quantest.compare(values, 2 * values, p=0.5).to_markdown()
    kinds = [token.type for token in parsed(text + text)]
    assert (kinds.count("heading_open"), kinds.count("table_open")) == (2, 2)
