"""The ``wpmec`` command. Each subcommand parses, calls one library function and prints.

Subcommands import the library inside their bodies, which keeps ``--help`` quick.
"""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from wpmec_bench.commands import (
    agents,
    comparison,
    data,
    datasets,
    gaps,
    leaderboard,
    oracles,
    speed,
    studies,
    training,
)
from wpmec_bench.commands.terminal import error_line, shorten_our_warnings, tolerate_any_encoding


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # Typer would take it for the end of a prompt's input, and print only "Aborted."
            raise RuntimeError("a file ended too early: the traceback above shows where it was read") from error


app = typer.Typer(
    cls=_Commands,
    help="Train and score agents for wireless-powered edge computing. Gaps in JSON are fractions.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    training.demo,
    oracles.solve,
    oracles.check,
    data.inspect,
    agents.evaluate,
    gaps.explain,
    comparison.compare,
    training.train,
    datasets.dataset,
    gaps.floor,
    agents.render,
    studies.reproduce,
    speed.speed,
    studies.sweep,
):
    app.command()(_command)
app.command("compile")(speed.compile_ahead)
app.add_typer(leaderboard.app, name="leaderboard")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"wpmec-gym {version('wpmec-gym')}")
        raise typer.Exit()


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """The options that come before a subcommand act through their callbacks."""


def main() -> None:
    tolerate_any_encoding()
    shorten_our_warnings()
    try:
        app(prog_name="wpmec")
    except Exception as error:
        if not (message := error_line(error)):
            raise  # A bug, here or in the user's agent, where the traceback is what helps.
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(1)
