"""The record that declares an option, and a constructor for each kind of option."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from quantest.core import option_values as parse
from quantest.request import checks

# Takes the flag to name in an error, and what the user gave. Returns the value to use.
Check = Callable[[str, Any], object]


@dataclass(frozen=True)
class Option:
    """All that the library, the command line and their help know of one option."""

    help: str
    check: Check
    metavar: str = ""  # The value's name in --help. A switch has none.
    default: object = None
    flags: tuple[str, ...] | None = None  # By default the keyword with dashes. () for no flag.
    repeatable: bool = False
    choices: tuple[str, ...] = ()
    is_file: bool = False
    brief: str = ""  # Its line in the short --help, if it is an everyday option

    def named(self, *flags: str) -> Option:
        """Return the option with flags that differ from its keyword."""
        return replace(self, flags=flags)

    def everyday(self, brief: str) -> Option:
        """Return the option with a line for the short --help."""
        return replace(self, brief=brief)

    def flags_for(self, keyword: str) -> tuple[str, ...]:
        return ("--" + keyword.replace("_", "-"),) if self.flags is None else self.flags

    def checked(self, keyword: str, given: object) -> Any:
        """Return the value to use for what was given, or raise ``UsageError``."""
        if given is None and not self.repeatable:
            return self.default
        flags = self.flags_for(keyword)
        return self.check(flags[-1] if flags else f"{keyword}=", given)


def value(metavar: str, check: Check, help: str, default: object = None) -> Option:
    """Declare an option that takes one value."""
    return Option(help, check, metavar, default)


def many(metavar: str, check: Check, help: str) -> Option:
    """Declare an option that may be repeated. Its check also gets None, when it is not given."""
    return Option(help, check, metavar, repeatable=True)


def switch(help: str, default: bool | None = False) -> Option:
    """Declare an option that is on or off."""
    return Option(help, checks.truth, default=default)


def one_of(metavar: str, choices: Sequence[str], help: str, default: str | None = None) -> Option:
    """Declare an option that takes one of a few words."""

    def check(flag: str, given: object) -> str | None:
        return default if given == "" else parse.choice(flag, given, choices)

    return Option(help, check, metavar, default, choices=tuple(choices))


def file(help: str, check: Check = checks.path) -> Option:
    """Declare an option that names a file."""
    return Option(help, check, "FILE", is_file=True)


def python_only(help: str, check: Check) -> Option:
    """Declare a keyword that has no flag."""
    return Option(help, check, flags=())
