"""The options that several subcommands take, and their parsing."""

import json
from collections.abc import Iterable, Sequence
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
    metavar="NAME_OR_TOML",
    help="paper, drain, shared-band, near-far, bursty, large, sensor, overload, tdma, or a file.",
)
Scenario = Annotated[str, _SCENARIO]
InstanceFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Replay this .npz or .mat instance.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; repeatable.")
]
ScenarioOrId = Annotated[
    str | None, typer.Option(metavar="NAME_ID_OR_TOML", help="Such as drain, wpmec/Drain-v1, or a file.")
]
Fields = Annotated[
    list[str] | None, typer.Option("--field", metavar="KEY=VALUE", help="Change a field of the scenario; repeatable.")
]
EnvVersion = Annotated[
    int | None, typer.Option(help="The environment's version that the agent is for.", show_default="the agent's, or 0")
]
Wrappers = Annotated[
    list[str] | None,
    typer.Option("--wrapper", metavar="MODULE:NAME", help="Play through this wrapper; repeatable, innermost first."),
]
AssumedScenario = Annotated[
    str | None,
    typer.Option(
        metavar="NAME_OR_TOML", help="Tell the agent this scenario's averages.", show_default="the real one's"
    ),
]
Runs = Annotated[str | None, typer.Option(metavar="A,B,...", help="The training runs that fill {run} in AGENT.")]
Split = Annotated[str, typer.Option(help="test, or validation for tuning.")]


def parse_list(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]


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


def parse_fields(pairs: list[str] | None) -> dict[str, Any]:
    from wpmec_gym import Scenario
    from wpmec_gym.checks import check_choice

    try:
        fields = parse_overrides(pairs)
    except typer.BadParameter as error:
        raise typer.BadParameter(error.message, param_hint="--field") from None
    for key in fields:
        check_choice("field", key, (name for name in Scenario.known_keys() if name != "split"))
    return fields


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
