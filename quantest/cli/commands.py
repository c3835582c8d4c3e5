"""The subcommands."""

import os
import signal
import sys
from contextlib import suppress
from typing import Any

import click

from quantest.cli import flags
from quantest.cli.exits import DONE, INTERNAL, SIGNALLED, SOURCE, get_error_exit_code, report_error
from quantest.cli.shutdown import exit_with_join_timeout
from quantest.cli.startup import optimize_imports
from quantest.cli.streams import flush_streams, reopen_closed_streams, write_stderr_line
from quantest.errors import QuantestError
from quantest.methods import registry
from quantest.version import __version__

_CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


class _RunByDefault(click.Group):
    """A group that takes ``./simulate | quantest --p 0.99`` to mean ``quantest run``."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing and self._means_run(args):
            args = ["run", *args]
        return super().parse_args(ctx, args)

    def _means_run(self, args: list[str]) -> bool:
        """Say whether the arguments are those of ``run``, with its name left out."""
        if not args:
            return not _stdin_is_terminal()
        first = args[0]
        if first in (*self.commands, "-h", "--help", "--version"):
            return False
        # A bare word that names no file is more likely a mistyped subcommand.
        return not first.isalpha() or os.path.exists(first)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _stdin_is_terminal() -> bool:
    return sys.stdin is None or sys.stdin.isatty()


@click.group(cls=_RunByDefault, context_settings=_CONTEXT)
@click.version_option(__version__, prog_name="quantest")
def cli() -> None:
    """Quantiles of any sampler, command or file, with confidence intervals that hold.

    \b
      quantest run scipy.stats:expon --p 0.999
      ./simulate | quantest --p 0.95 --width 0.1
      quantest run results.csv --column elapsed --assert 'p99 < 250'
    """


@cli.command(cls=flags.SamplingCommand, params=list(flags.RUN))
@click.argument("sources", nargs=-1, type=click.Path(readable=False), metavar="[SOURCE]...")
def run(sources: tuple[str, ...], **options: Any) -> int:
    """Estimate the quantiles of one source.

    \b
    SOURCE is a Python sampler (file.py:name), files, or - for standard input.
    Exit: 0 done, 1 failed, 2 usage error, 3 undecided or unmet, 4 source error.
    """
    if not sources and not options["cmd"]:
        if _stdin_is_terminal():
            raise click.UsageError("Give a SOURCE or --cmd, or pipe numbers in.")
        sources = ("-",)
    source = sources if len(sources) > 1 else next(iter(sources), None)
    return _run_sampling([source], options, comparing=False)


@cli.command(cls=flags.SamplingCommand, params=list(flags.COMPARE))
@click.argument("sources", nargs=-1, type=click.Path(readable=False), metavar="[A] [B]...")
def compare(sources: tuple[str, ...], **options: Any) -> int:
    """Compare the quantiles of each source with those of the first.

    Gives each change with its interval. Sources are as for run.

    \b
      quantest compare 'old-*.json' 'new-*.json' --assert 'slowdown < 5%'
      quantest compare --cmd ./old --cmd ./new --measure time
      quantest compare model.py:day --sweep nurses=2,3,4 --stat 'p95(wait)'
    """
    return _run_sampling(list(sources), options, comparing=True)


def _run_sampling(sources: list[object], options: dict[str, Any], *, comparing: bool) -> int:
    with optimize_imports():
        from quantest.cli.sampling import sample_and_report

    return sample_and_report(sources, options, comparing=comparing)


@cli.command(params=list(flags.PLAN))
def plan(format: str | None, **options: Any) -> None:
    """Say how many independent values each level needs."""
    from quantest import api
    from quantest.report import render_plans

    click.echo(render_plans(api.plan(**options), format or "table"), nl=False)


@cli.command("methods")
@click.argument("name", required=False, type=click.Choice(registry.NAMES), metavar="[NAME]")
def describe_methods(name: str | None) -> None:
    """List the methods, or describe one and its settings."""
    from quantest.report.methods import describe, overview

    click.echo(describe(registry.load(name)) if name else overview(), nl=False)


def main() -> None:
    """Run the command line, and exit with its code."""
    reopen_closed_streams()
    exit_code = _invoke_cli()
    flush_streams()
    exit_with_join_timeout(exit_code)


def _invoke_cli() -> int:
    """Run the subcommand, and convert any exception to a message and an exit code."""
    try:
        # In standalone mode click exits 1 on Ctrl-C, which CI would read as a failed assertion.
        return cli(prog_name="quantest", standalone_mode=False) or DONE
    except click.Abort, KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    except click.ClickException as error:
        with suppress(OSError):
            error.show()
        return error.exit_code
    except SystemExit as request:  # click exits 0 after shell completion, and 1 on a broken pipe.
        return SOURCE if request.code else DONE
    except QuantestError as error:
        report_error(error)
        return get_error_exit_code(error)
    except OSError as error:  # Such as help text written to a closed or full standard output
        write_stderr_line(f"Error: {error}")
        return SOURCE
    except BaseException as error:
        import traceback

        frame = traceback.extract_tb(error.__traceback__)[-1]
        write_stderr_line(
            f"Error: quantest {__version__} failed with {error!r} in {frame.filename}, line "
            f"{frame.lineno}. This says nothing about your values. Please report it."
        )
        return INTERNAL
