"""Makes click's flags from the declared options, and writes ``--help``."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import click

from quantest.request.declaration import Option, file, one_of, switch
from quantest.request.keywords import OUTPUT, SECTIONS

_NAME_WIDTH = 23  # The longest flag with its value, so that all sections line up
_HELP_ALL = "Show every option."

# The library prints nothing, so these have no keyword.
_PRINTING = {
    "format": one_of(
        "FORMAT",
        ("table", "json", "csv", "markdown", "html"),
        "The form of the result: table (the default), json, csv, markdown or html.",
    ),
    "output": replace(
        file("Write the result to this file. Its suffix can choose the format."), repeatable=True
    )
    .named("-o", "--output")
    .everyday("Write a .html, .md, .json or .csv file."),
    "quiet": switch("Show no progress, and only errors on standard error.").named("-q", "--quiet"),
}
_PLAN_KEYWORDS = ("p", "confidence", "joint", "side", "rank_error")
_PLAN_FORMAT = one_of("FORMAT", ("table", "json", "csv"), "table (the default), json or csv.")


class Flag(click.Option):
    """A flag that passes on what was typed. The library checks it."""

    def __init__(self, section: str, keyword: str, option: Option) -> None:
        self.section, self.brief = section, option.brief
        attributes: dict[str, Any] = {"metavar": option.metavar, "multiple": option.repeatable}
        if option.choices:
            attributes["type"] = click.Choice(option.choices)
        elif option.is_file:
            attributes["type"] = click.Path(dir_okay=False, readable=False)
        elif not option.metavar:
            attributes = {"is_flag": True, "default": option.default}
        help = f"{option.help} Repeatable." if option.repeatable else option.help
        super().__init__([*option.flags_for(keyword), keyword], help=help, **attributes)


def _flags(only: Collection[str] | None = None) -> Iterator[Flag]:
    """Make the flags in the order of the help, for all keywords or ``only`` for some."""
    for section, options in SECTIONS.items():
        for keyword, option in (_PRINTING | options if section == OUTPUT else options).items():
            if option.flags_for(keyword) and (only is None or keyword in only):
                yield Flag(section, keyword, option)


COMPARE = list(_flags())
RUN = [flag for flag in COMPARE if flag.name != "paired"]
PLAN = [*_flags(_PLAN_KEYWORDS), Flag(OUTPUT, "format", _PLAN_FORMAT)]


class SamplingCommand(click.Command):
    """A command whose ``--help`` fits one screen, and whose ``--help-all`` has the rest."""

    def __init__(self, *args: Any, **attributes: Any) -> None:
        super().__init__(*args, **attributes)
        at_once: dict[str, Any] = {"is_flag": True, "is_eager": True, "expose_value": False}
        self.params.append(click.Option(["--help-all"], help=_HELP_ALL, callback=_all, **at_once))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the common options for --help, or all of them by section for --help-all."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for flag in self.get_params(ctx):
            if not isinstance(flag, click.Option) or not (record := flag.get_help_record(ctx)):
                continue
            if ctx.meta.get("help_all"):
                sections.setdefault(getattr(flag, "section", OUTPUT), []).append(record)
            elif brief := _HELP_ALL if flag.name == "help_all" else getattr(flag, "brief", ""):
                sections.setdefault("Options", []).append((record[0], brief))
        for title, records in sections.items():
            with formatter.section(title):
                padded = [(name.ljust(_NAME_WIDTH), help) for name, help in records]
                formatter.write_dl(padded, col_max=_NAME_WIDTH)


def _all(ctx: click.Context, _flag: click.Parameter, given: bool) -> None:
    """Print the help with every option, and exit."""
    if given and not ctx.resilient_parsing:
        ctx.meta["help_all"] = True
        click.echo(ctx.get_help())
        ctx.exit()
