"""The ``wpmec`` command. Each subcommand parses, calls one library function and prints.

Subcommands import the library inside their bodies, which keeps ``--help`` quick.
"""

import sys

import typer

from wpmec_bench.commands import agents, leaderboard, oracles, studies

app = typer.Typer(
    help="Train and score agents for wireless-powered edge computing. Gaps in JSON are fractions.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    agents.demo,
    oracles.solve,
    oracles.check,
    agents.evaluate,
    agents.train,
    oracles.floor,
    agents.render,
    studies.reproduce,
    studies.speed,
    studies.sweep,
):
    app.command()(_command)
app.add_typer(leaderboard.app, name="leaderboard")


def main() -> None:
    try:
        app(prog_name="wpmec")
    except Exception as error:
        from wpmec_gym import WpmecError

        if not isinstance(error, WpmecError | OSError | MemoryError):
            raise  # A bug, here or in the user's agent, where the traceback is what helps.
        print(f"Error: {error or 'out of memory'}", file=sys.stderr)
        sys.exit(1)
