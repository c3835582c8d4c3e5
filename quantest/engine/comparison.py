"""The sides of a comparison, and which of their series are compared with which."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from quantest.engine.pairs import Pairs
from quantest.engine.series import Series, Unpaired
from quantest.engine.stream import Stream
from quantest.errors import QuantestError, SourceError, UsageError
from quantest.request.options import Request
from quantest.result import Notice, side_name
from quantest.sources.base import Source
from quantest.warning_codes import WarningCode


@dataclass(frozen=True)
class Member:
    """A series, and the side that it is on. Outside a comparison it is on none."""

    stream: Stream
    series: Series
    side: str | None

    @property
    def key(self) -> tuple[str | None, str, str | None]:
        return self.side, self.series.name, self.series.group

    @property
    def is_added_benchmark(self) -> bool:
        """Whether it is a sound benchmark of a tool on a later side, which A need not have."""
        return bool(self.series.benchmark) and self.side != "A" and not self.series.failures.failed


@dataclass(frozen=True)
class Match:
    """Two series that are compared. ``a`` is on the first side."""

    a: Member
    b: Member
    pairs: Pairs | None


_ONE_SIDE = (
    "compare takes two sources or more, counting each --cmd. To compare the groups of one, "
    "name their column with --by; to compare its columns, give --column for each; "
    "to compare a model's scenarios, give --sweep KEY=VALUES."
)


def names_sides(request: Request) -> bool:
    """Say whether --by or several --column make sides of one source."""
    return bool(request.selection.by) or len(request.selection.columns) > 1


def check_comparison(request: Request, sources: Sequence[Source], *, comparing: bool) -> None:
    """Refuse options that need a comparison or pairs, where the run has none."""
    if not comparing:
        for assertion in (each for each in request.named_rows if each.contrast):
            raise UsageError(f"{assertion.text!r} compares two sources. Use quantest compare.")
        if request.plot_kind == "forest":
            raise UsageError("A forest plot draws changes between sources. Use quantest compare.")
        if request.paired or request.plot_kind == "pairs":
            raise UsageError("Pairs need two sources. Use quantest compare --paired.")
        return
    if request.side != "both":
        raise UsageError("A comparison needs both bounds of each source. Drop --side.")
    # A file may turn out to be a tool's, with groups of its own.
    may_hold_sides = names_sides(request) or request.reading.tool or not sources[0].live
    if len(sources) == 1 and not may_hold_sides:
        raise UsageError(_ONE_SIDE)
    wanting = [repr(a.text) for a in request.named_rows if a.by_pair]
    if request.plot_kind == "pairs":
        wanting.append("--plot-kind pairs")
    for what in wanting:
        if not request.paired:
            raise UsageError(f"{what} needs pairs. Add --paired if the rows belong together.")
        if request.extras:
            raise UsageError(f"{what} has no meaning with the {request.method.name} method.")


class Comparison:
    """Sorts a run's series into sides, and matches each with its counterpart on side A.

    The sides are the streams. With only one stream they are its groups, or else its columns.
    """

    def __init__(self, streams: Sequence[Stream], request: Request, *, comparing: bool) -> None:
        self.comparing = comparing
        self._request = request
        self._pairs: dict[tuple[object, object], Pairs] = {}
        self._unmatched: dict[Series, list[Unpaired]] = {}  # For a counterpart that may yet come
        self.follow(streams)

    def follow(self, streams: Sequence[Stream]) -> None:
        """Take the series from these streams. They may be a second reading, whose pairs stay."""
        self.streams = streams
        self.labels: tuple[str, ...] = ()
        self.members: list[Member] = []
        self.matches: list[Match] = []
        self._match()

    @property
    def randomised(self) -> bool:
        """Whether the halves of each pair are timed one after the other, in a random order."""
        return bool(self._request.drawing.measure) and all(s.source.paired for s in self.streams)

    def update(self) -> None:
        """Take notice of new series, and hand new rows to their pairs."""
        if len(self.members) != sum(len(stream.series) for stream in self.streams):
            self._match()
        if not self._request.paired:
            return
        fresh = {m.series: rows for m in self.members if (rows := m.series.take_unpaired())}
        for match in self.matches if fresh else ():
            for side, member in enumerate((match.a, match.b)):
                _hand_over(match.pairs, side, fresh.get(member.series, ()))
        for member in (m for m in self.members if m.series in fresh):
            if self._may_be_matched_later(member):
                self._unmatched.setdefault(member.series, []).extend(fresh[member.series])
            else:
                self._unmatched.pop(member.series, None)

    def counterparts_due(self, member: Member) -> int:
        """Count the series that this one should be compared with: for A, one on each other side."""
        return max(1, len(self.labels) - 1) if member.side == "A" else 1

    def _may_be_matched_later(self, member: Member) -> bool:
        """Say whether a counterpart may still turn up, so that the series' rows must be kept."""
        if member.series.group is None and all(stream.series for stream in self.streams):
            return False
        if len(self.streams) == 1 and member.side == "A":
            return True
        return self._counterparts[member.series] < self.counterparts_due(member)

    def _match(self) -> None:
        """Give every series its side, and find its counterpart."""
        found = [(stream, series) for stream in self.streams for series in stream.series.values()]
        several = len(self.streams) > 1

        def whose(stream: Stream, series: Series) -> object:
            """Return what makes a series' side: its source, or else its group or its column."""
            if several:
                return stream
            return series.name if series.group is None else series.group

        sides = list(self.streams if several else dict.fromkeys(whose(*each) for each in found))
        names = {side: side_name(place) for place, side in enumerate(sides) if self.comparing}
        self.members = [Member(*each, names.get(whose(*each))) for each in found]
        if not self.comparing:
            return
        self.labels = tuple(s.source.label if isinstance(s, Stream) else str(s) for s in sides)
        # Sides with one column each are compared whatever it is called.
        lone = len({m.key[:2] for m in self.members}) == len({m.side for m in self.members})

        on_side: dict[str | None, list[Member]] = {side: [] for side in names.values()}
        for member in self.members:
            on_side[member.side].append(member)
        self.matches = [
            self._matched(a, b)
            for side in list(on_side)[1:]
            for a, b in _counterparts(on_side["A"], on_side[side], lone=lone, several=several)
            if self._has_sides
        ]
        self._counterparts = Counter(m.series for each in self.matches for m in (each.a, each.b))

    def _matched(self, a: Member, b: Member) -> Match:
        """Match two series. Paired ones get their ``Pairs``, fed with any rows that waited."""
        a.series.is_rate = b.series.is_rate = a.series.is_rate or b.series.is_rate
        if not self._request.paired or self._request.extras:
            return Match(a, b, None)
        if (a.key, b.key) not in self._pairs:
            # Pairs have replications only if both sides do. A file of saved calls has none.
            config = min(a.series.config, b.series.config, key=lambda config: config.replicated)
            pairs = self._pairs[a.key, b.key] = Pairs(a.series.name, self._request, config)
            for side, member in enumerate((a, b)):
                _hand_over(pairs, side, self._unmatched.get(member.series, ()))
        return Match(a, b, self._pairs[a.key, b.key])

    def problem(self) -> QuantestError | None:
        """Return what makes the comparison meaningless, if anything does, once the run is over."""
        if self.comparing and not self._has_sides:
            return UsageError(_ONE_SIDE)
        if self.comparing and len(self.labels) == 1:
            return SourceError(
                f"{self.streams[0].source.label} has only {self.labels[0]!r}, so there is nothing "
                "to compare it with. Check --by and --where."
            )
        request = self._request
        # Scenarios only share their seeds, and may well give more or fewer values than each other.
        if request.scenarios and not any(each.by_pair for each in request.named_rows):
            return None
        return next(filter(None, map(self._misalignment, self.matches)), None)

    @property
    def _has_sides(self) -> bool:
        """Whether there are several sources, or one whose groups or columns are to be compared."""
        return len(self.streams) > 1 or self.streams[0].keyed or names_sides(self._request)

    def _misalignment(self, match: Match) -> SourceError | None:
        """Return the error for two paired sides that have ended, if their rows do not line up."""
        pairs, first, other = match.pairs, match.a, match.b
        if pairs is None or not (first.stream.ended and other.stream.ended):
            return None
        labels = [each.series.config.replication_names or () for each in (first, other)]
        if self._request.selection.replicate_by and all(labels):
            for a_label, b_label in zip(*labels, strict=False):
                if a_label != b_label:
                    return SourceError(
                        f"A has {a_label} where {other.side} has {b_label}, so the pairs would "
                        "be wrong. Give both the same replications, in the same order."
                    )
            return None  # The labels say which one is lost.
        replicated = max(pairs.replications) > 1
        if replicated and first.stream.replications.calls and other.stream.replications.calls:
            return None  # Calls are numbered as they are made, so an empty one shifts nothing.
        (a, b), what = (pairs.replications, "replications") if replicated else (pairs.rows, "rows")
        if a == b:
            return None
        group = other.series.group if len(self.streams) > 1 else None
        where = f" in the group {group!r}" if group else ""
        return SourceError(
            f"Pairing needs as many {what} on each side, but A has {a:,} and "
            f"{other.side} has {b:,}{where}. One that is lost shifts every pair after "
            "it. Put NaN in its place, or drop --paired."
        )

    def notices(self, match: Match) -> Iterator[Notice]:
        """Warn of the rows of a match that could not be paired."""
        if (pairs := match.pairs) is None:
            return
        left_out = "left out of pair_ratio and pair_diff; ratio and diff use every value"
        if halves := pairs.contrasts["pair_diff"].missing:
            count = (
                "1 pair lacks a half, and is"
                if halves == 1
                else f"{halves:,} pairs lack a half, and are"
            )
            yield Notice(WarningCode.UNPAIRED, f"{count} {left_out}.")
        alone = sum(pairs.rows) - 2 * pairs.joined
        ended = match.a.stream.ended or match.b.stream.ended
        # While both go on, the last rows of one may only be waiting for the other's.
        if alone and (ended or pairs.never_joined):
            yield Notice(
                WarningCode.UNPAIRED,
                f"The sides, or their replications, differ in length. So {alone:,} of "
                f"{sum(pairs.rows):,} rows have no partner, and are {left_out}.",
            )


def _counterparts(
    firsts: Sequence[Member], others: Sequence[Member], *, lone: bool, several: bool
) -> list[tuple[Member, Member]]:
    """Pair the series of the first side with those of another, in the first side's order.

    A tool's benchmarks go by what they are. Only if the sides share none that way, as after a
    package was renamed, do they go by their names alone, and failing that by their place, where
    the tool allows that, or like any other series.
    """

    def subject(series: Series, parts: int | None) -> object:
        index = series.benchmark_index
        # hyperfine 1 and 2 give their one main measure different names.
        is_lone = lone or (several and index is not None and series.standing.main)
        name = "" if is_lone else series.name.casefold()
        if several and parts == 0 and index is not None:
            return name, index
        if not (several and series.benchmark and parts != 0):
            return name, series.group if several else None
        return name, series.benchmark[:parts]

    for parts in (None, 1, 0):  # How many parts of a benchmark's identity count: all, one, none
        # Of two that go by one subject, the earlier is taken.
        of_first = {subject(m.series, parts): m for m in reversed(firsts)}
        of_other = {subject(m.series, parts): m for m in reversed(others)}
        shared = {of_first[each].series: m for each, m in of_other.items() if each in of_first}
        if any(series.benchmark for series in shared):
            break
    return [(a, shared[a.series]) for a in firsts if a.series in shared]


def _hand_over(pairs: Pairs | None, side: int, chunks: Sequence[Unpaired]) -> None:
    if pairs is not None:
        for values, numbers in chunks:
            pairs.add(side, values, numbers)
