"""Options and printing that the subcommands share."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, typer.Option(help="Seed.")]
Jobs = Annotated[int | None, typer.Option(help="Cores to use.", show_default="all")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Agent = Annotated[
    str,
    typer.Argument(
        help="zero, random, myopic, lyapunov, mpc, tree-mpc, ppo-v1, sac-v1, td3-v1, neural, ppo, sac, "
        "a folder that train wrote, or module:name.",
        show_default=False,
    ),
]
_SCENARIO = typer.Option(
    metavar="NAME_OR_TOML", help="paper, drain, shared-band, near-far, bursty, large, sensor, overload, or a file."
)
Scenario = Annotated[str, _SCENARIO]
MaybeScenario = Annotated[str | None, _SCENARIO]
InstanceFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Replay this .npz or .mat instance.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; repeatable.")
]


def parse_overrides(pairs: list[str] | None) -> dict[str, Any]:
    """Values are JSON, or else text."""
    settings = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise typer.BadParameter(f"{pair!r} is not KEY=VALUE", param_hint="--set")
        if key in ("scenario", "spec"):
            raise typer.BadParameter(f"{key} is not a setting", param_hint="--set")
        try:
            settings[key.replace("-", "_")] = json.loads(value)
        except ValueError:
            settings[key.replace("-", "_")] = value
    return settings


def check_output(path: Path | None, suffixes: Sequence[str], inputs: Iterable[Any] = ()) -> None:
    """Refuse a bad --out before the work starts."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise typer.BadParameter(f"{path} must end in {' or '.join(suffixes)}", param_hint="--out")
    if path.name.endswith(".entry.json"):
        raise typer.BadParameter(f"{path} is named like a leaderboard entry", param_hint="--out")
    from wpmec_gym.files import check_writable

    try:
        check_writable(path)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--out") from None
    if any(given and Path(given).resolve() == path.resolve() for given in inputs):
        raise typer.BadParameter(f"{path} is the input, which would be lost", param_hint="--out")


@contextmanager
def clean_stdout() -> Iterator[None]:
    """Send what a user's agent prints to standard error, also from the processes that it runs in."""
    import os

    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def show(
    as_json: bool,
    data: dict[str, Any],
    title: str,
    rows: Iterable[Sequence[str]],
    header: Sequence[str] = (),
    note: str = "",
) -> None:
    """Print ``data`` as JSON, or else a table. Cells are plain text, never markup."""
    if as_json:
        print(json.dumps(json.loads(json.dumps(data, default=str), parse_constant=lambda _: None)))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, show_header=bool(header), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    for column in table.columns:
        column.overflow = "fold"
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(title, style="bold", soft_wrap=True)
    console.print(table)
    if note:
        console.print(note, soft_wrap=True)
