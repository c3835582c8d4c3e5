"""The text of ``quantest methods``."""

import click

from quantest.methods import registry
from quantest.methods.base import Method


def overview() -> str:
    """List every method with its main facts."""
    text = click.HelpFormatter(max_width=100)
    for method in map(registry.load, registry.NAMES):
        _write_facts(text, method)
        text.write_paragraph()
    text.write_text("'quantest methods NAME' adds the guarantee and explains the settings.")
    return text.getvalue()


def describe(method: Method) -> str:
    """Describe one method, with its guarantee and its settings."""
    text = click.HelpFormatter(max_width=100)
    _write_facts(text, method, in_full=True)
    if method.settings:
        with text.section("Settings (--set KEY=VALUE), with their defaults"):
            text.write_dl([(f"{s.name}={_shown(s.default)}", s.help) for s in method.settings])
    return text.getvalue()


def _write_facts(text: click.HelpFormatter, method: Method, *, in_full: bool = False) -> None:
    """Write when to choose a method, what it assumes, and what memory and settings it has."""
    facts = [("Choose when", method.choose_when), ("Assumes", method.assumes)]
    if in_full:
        facts.append(("Guarantee", method.guarantee))
    facts.append(("Memory", method.memory))
    if not (in_full and method.settings):
        facts.append(("Settings", ", ".join(s.name for s in method.settings) or "None."))
    text.write_text(f"{method.name}: {method.summary}")
    with text.indentation():
        text.write_dl(facts)


def _shown(default: object) -> str:
    return "(unset)" if default is None else str(default).lower()
