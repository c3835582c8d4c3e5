import base64
import re
import sys
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import quantest
from tests.helpers import escape_unprintable

OUR_TAGS = {
    *("html", "head", "meta", "title", "style", "body", "div", "p", "b", "img"),
    *("table", "thead", "tbody", "tr", "th", "td", "details", "summary"),
}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        if text.strip() and self.tags[-1] not in ("style", "title"):
            self.texts.append(text)


def test_a_page_has_the_verdict_then_the_table_then_the_plot_and_links_to_nothing(values):
    page = Page(quantest.compare(values, 2 * values, assertions="slowdown < 5%").to_html())
    assert page.texts[:2] == ["FAIL:", " slowdown < 5%"]
    assert page.tags.index("table") < page.tags.index("img")
    (link,) = page.links
    svg = base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")).decode()
    assert "<svg" in svg and not re.search(r'href="(?!#)', svg)


def test_without_matplotlib_a_page_says_why_it_has_no_plot(values, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(quantest.estimate(values).to_html())
    assert "table" in page.tags and "img" not in page.tags
    assert any("plot extra" in text for text in page.texts)


def test_users_text_stays_text_in_every_cell(hostile, hostile_names, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    everything = " ".join(hostile_names)
    columns = tuple(replace(column, unit="<i>|*x*") for column in hostile.columns)
    result = replace(hostile, source=everything, error=everything, columns=columns)
    page = Page(result.to_html())
    assert set(page.tags) <= OUR_TAGS and not page.links
    assert {*map(escape_unprintable, hostile_names), "<i>|*x*"} <= set(page.texts)
    assert "| `<i>\\|*x*` |" in result.to_markdown()


@pytest.mark.slow
def test_the_suffix_chooses_the_format_unless_one_is_named(cli, tmp_path):
    starts = {"a.MD": "###", "a.html": "<!DOC"}
    for name, start in starts.items():
        assert cli("-o", name, stdin="1\n2\n").code == 0
        assert (tmp_path / name).read_text().startswith(start)
    assert "--plot" in cli("-o", "a.pdf", stdin="1\n2\n").err
    cli("-o", "b.md", "--format", "json", stdin="1\n2\n")
    assert (tmp_path / "b.md").read_text().startswith("{")
