"""Suggests a --match for text that is no table."""

import re
import shlex
from collections import defaultdict

from quantest.reading.quantities import TIME_UNIT_PATTERN

# A word and what joins it to a number, the number, and any unit of time
_LABELLED_NUMBER = (
    r"(?P<label>[^\W\d]+[ \t]*(?:=[\"']?|:)?[ \t]*)(?<![\w./-])(?P<number>-?\d+(?:\.\d+)?)"
    rf"(?P<unit> ?(?:{TIME_UNIT_PATTERN}|m)\b)?(?![\d:/.-])"
)


def suggest_match(head: bytes) -> str:
    """Return a --match for one number of the lines in ``head``.

    It prefers a label that most lines have, then a duration, then a number that varies.
    """
    matches: defaultdict[str, list[re.Match[str]]] = defaultdict(list)
    for line in head[: 1 << 18].decode(errors="replace").splitlines()[:1000]:
        for match in re.finditer(_LABELLED_NUMBER, line[:1000]):
            matches[match["label"]].append(match)
    if not matches:
        return "--match"
    max_count = max(map(len, matches.values()))

    def rank_label(label: str) -> tuple[bool, ...]:
        own = matches[label]
        is_timed = re.search("(?i)duration|elapsed|latency|took|time", label) is not None
        varies = len({match["number"] for match in own}) > 1
        return 2 * len(own) > max_count, bool(own[0]["unit"]), varies, is_timed

    label = max(reversed(matches), key=rank_label)
    return "--match " + shlex.quote(re.sub(r"[ \t]+", r"\\s+", label) + "(-?[0-9.]+)")
