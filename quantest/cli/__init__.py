"""The command line: a thin layer on the library. Importing it loads nothing heavy."""

from quantest.cli.commands import main

__all__ = ["main"]
