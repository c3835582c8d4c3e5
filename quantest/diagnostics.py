"""Warnings and notes as data. ``quantest.messages`` words them."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from quantest.warning_codes import WarningCode


class Effect(Enum):
    """What a diagnostic does to the run, beyond being printed."""

    NONE = auto()
    BLOCKS_PASS = auto()


@dataclass(frozen=True)
class Diagnostic:
    """One observation about a source.

    Attributes
    ----------
    code
        The public warning code, or None for a note above the table.
    message_id
        The key of its template in ``quantest.messages``.
    parameters
        The values of the template's fields.
    effect
        Whether it turns a pass into an undecided verdict.
    origin
        The file that it is about, if the source has several.
    """

    code: WarningCode | None
    message_id: str
    parameters: Mapping[str, object] = field(default_factory=dict)
    effect: Effect = Effect.NONE
    origin: str | None = None


class DiagnosticLog:
    """The diagnostics of one source. Every part of that source reports to the same log."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Diagnostic] = {}

    def report(self, diagnostic: Diagnostic, key: Hashable = None) -> None:
        """Add ``diagnostic``, replacing any with the same ``message_id``, ``origin`` and ``key``.

        A count that grows is therefore reported again with its new value.
        """
        self._entries[diagnostic.message_id, diagnostic.origin, key] = diagnostic

    def discard(self, message_id: str) -> None:
        """Withdraw the diagnostic that was reported under ``message_id`` with no key, if any."""
        self._entries.pop((message_id, None, None), None)

    def clear(self) -> None:
        self._entries.clear()

    def __iter__(self) -> Iterator[Diagnostic]:
        return iter(list(self._entries.values()))

    @property
    def blocks_pass(self) -> bool:
        return any(diagnostic.effect is Effect.BLOCKS_PASS for diagnostic in self)
