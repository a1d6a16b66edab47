"""``wpmec dataset``."""

from typing import Annotated, Any

import typer

from wpmec_bench.commands.options import (
    AsJson,
    Cluster,
    EnvVersion,
    Fields,
    Jobs,
    Overrides,
    Seed,
    Wrappers,
    parse_fields,
    parse_overrides,
)
from wpmec_bench.commands.terminal import clean_stdout, show
from wpmec_bench.text.numbers import with_interval


def dataset(
    agent: Annotated[str, typer.Argument(help="Any agent that evaluate takes, or oracle.", show_default=False)],
    scenario: Annotated[str, typer.Option(metavar="NAME_ID_OR_TOML", help="Such as drain, or a file.")],
    dataset_id: Annotated[str, typer.Option("--id", metavar="ID", help="A new Minari id, such as wpmec/neural-v0.")],
    episodes: Annotated[int, typer.Option(help="Episodes.")] = 1000,
    seed: Seed = 0,
    noise: Annotated[float, typer.Option(help="Deviation of Gaussian noise on the actions, which span ±1.")] = 0.0,
    reward: Annotated[str, typer.Option(help="log, or energy.")] = "log",
    overrides: Overrides = None,
    field: Fields = None,
    env_version: EnvVersion = None,
    wrappers: Wrappers = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Write an agent's or the oracle's episodes as a local Minari dataset, for offline RL."""
    from wpmec_bench.datasets.writing import write_dataset
    from wpmec_oracles.playing import describe_played

    choices: dict[str, Any] = {"noise": noise, "reward": reward, "settings": parse_overrides(overrides)}
    choices |= {"version": env_version, "wrappers": wrappers or None, "jobs": jobs, "cluster": cluster}
    with clean_stdout():
        facts = write_dataset(
            agent, scenario, episodes, dataset_id, seed, progress=True, **parse_fields(field) | choices
        )
    rows = [("Folder", facts["path"]), ("Gap (95% interval)", _figure(facts, "gap"))]
    if facts["projection_episodes"]:
        rows.append(("Cost added by the action box", _figure(facts, "projection_change")))
    notes = [f"Played: {describe_played(facts['played'])}."]
    notes += [f"The gap is unreliable: {facts['unreliable_reason']}."] * (not facts["reliable"])
    notes += ["The data is clairvoyant: no online policy can act like this."] * facts["clairvoyant"]
    title = f"{facts['algorithm_name']} on {scenario}, {episodes:,} episode(s)"
    show(as_json, facts, title, rows, note="\n".join([*notes, f"Next: minari.load_dataset({dataset_id!r})"]))


def _figure(facts: dict[str, Any], key: str) -> str:
    return "undefined" if None in (facts[key], *facts[f"{key}_ci"]) else with_interval(facts[key], facts[f"{key}_ci"])
