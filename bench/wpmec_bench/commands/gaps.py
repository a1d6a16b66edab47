"""``wpmec floor`` and ``explain``: how much of a gap is unavoidable, and where it comes from."""

from dataclasses import asdict
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from wpmec_bench.commands import agents
from wpmec_bench.commands.options import (
    AsJson,
    AssumedScenario,
    Cluster,
    EnvVersion,
    Fields,
    InstanceFile,
    Jobs,
    Overrides,
    Scenario,
    ScenarioOrId,
    Seed,
    Split,
    Wrappers,
    check_output,
    parse_fields,
    parse_overrides,
)
from wpmec_bench.commands.terminal import scoring, show
from wpmec_bench.text.numbers import joules, marked, percent, unreliable_notes, with_interval


def floor(
    scenario: Scenario,
    seed: Seed = 0,
    method: Annotated[str, typer.Option(help="trees, or prices, which is meant for long horizons.")] = "trees",
    nodes: Annotated[
        int | None, typer.Option(help="For trees, nodes a tree: more raise the floor.", show_default="by size")
    ] = None,
    children: Annotated[
        int | None, typer.Option(help="For prices, children a node: more raise the floor.", show_default="16")
    ] = None,
    trees: Annotated[int, typer.Option(help="Trees: more narrow the interval.")] = 120,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the gap that no online policy can beat."""
    import wpmec_oracles

    budget: dict[str, Any] = {"method": method, "nodes": nodes, "children": children, "trees": trees}
    with scoring():
        result = wpmec_oracles.causal_floor(scenario, seed, **budget, jobs=jobs, cluster=cluster, progress=True)
    runs = [(count, len(list(run))) for count, run in groupby(result.branching)]
    branching = (f"{count} ({slots} times)" if slots > 9 else " ".join([str(count)] * slots) for count, slots in runs)
    rows = [
        ("Floor (95% interval)", marked(with_interval(result.floor, result.floor_ci), result.unreliable_reason)),
        ("Method", result.method),
    ]
    rows += [("Trees", str(result.trees)), ("Branching", " ".join(branching))]
    note = "\n".join(unreliable_notes({"this floor": result.unreliable_reason}))
    show(as_json, asdict(result), f"The causal floor of {scenario}", rows, note=note)


def _table(explanations: list[Any]) -> list[tuple[str, ...]]:
    """A row for each cause. Two explanations get a column with their difference."""
    from wpmec_bench.pictures.explanations import CAUSE_LABELS

    def row(label: str, shares: list[float]) -> tuple[str, ...]:
        return label, *map(percent, shares + [shares[0] - other for other in shares[1:]])

    rows = [row(label, [one.causes[cause] for one in explanations]) for cause, label in CAUSE_LABELS.items()]
    label, *gaps = row("Gap", [one.gap for one in explanations])
    doubts = [one.unreliable_reason for one in explanations]
    return [*rows, (label, *map(marked, gaps, [*doubts, doubts[0] or doubts[-1]]))]


def explain(
    agent: Annotated[
        str | None, typer.Argument(help="An agent, named as for evaluate.", show_default="none, with --schedule")
    ] = None,
    scenario: ScenarioOrId = None,
    instance: InstanceFile = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Explain this schedule of the instance: .npz, .mat or .csv.")
    ] = None,
    beside: Annotated[str | None, typer.Option(metavar="AGENT", help="Another agent, on the same episodes.")] = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes.", show_default="500, or 1 of an instance")] = None,
    seed: Seed = 0,
    split: Split = "test",
    out: Annotated[Path, typer.Option(metavar="FILE", help="The picture: .png, .pdf or .svg.")] = Path("explain.png"),
    overrides: Overrides = None,
    field: Fields = None,
    env_version: EnvVersion = None,
    wrappers: Wrappers = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
    assumed_scenario: AssumedScenario = None,
) -> None:
    """Say where a gap comes from, by cause, slot and user. --set, --env-version and --wrapper are the first agent's."""
    check_output(out, (".png", ".pdf", ".svg"))
    if (agent is None) == (schedule is None):
        raise typer.BadParameter("give exactly one of them", param_hint="AGENT or --schedule")
    if schedule and not instance:
        raise typer.BadParameter("give the schedule's --instance too", param_hint="--schedule")
    import wpmec_gym
    import wpmec_oracles
    from wpmec_agents.registry import find_agent
    from wpmec_bench.pictures.explanations import draw_explanations

    fields, name, settings = parse_fields(field), agent or str(schedule), parse_overrides(overrides)
    split_gap = partial(wpmec_oracles.explain, episodes=episodes, seed=seed, split=split, jobs=jobs, cluster=cluster)
    shared = agents.world(instance, assumed_scenario, fields)
    with scoring():
        player = wpmec_gym.load_schedule(schedule) if schedule else find_agent(name, None, settings)
        other = find_agent(beside, None, {}) if beside else None
        choices: dict[str, Any] = {"version": env_version, "wrappers": wrappers or None}
        explanations = {name: split_gap(player, scenario, progress=True, **choices | shared)}
        if beside:
            shared = {key: value for key, value in shared.items() if not key.endswith("_mode")}  # The first agent's.
            label = f"{beside}, unchanged" if beside == name else beside
            explanations[label] = split_gap(other, scenario, progress=True, **shared)
    first, *rest = explanations.values()
    title = f"Where the gap comes from on {scenario or instance}, {first.episodes} episode(s)"
    draw_explanations(explanations, out, title)

    given: dict[str, Any] = {
        "agent": agent,
        "schedule": schedule,
        "scenario": scenario,
        "instance": instance,
        "seed": seed,
    }
    facts, notes = agents.what_was_played(agent, first.played) if agent else ({"borrowed_from": None}, [])
    data = given | facts | {"split": split, "fields": fields, "out": out, "beside": None} | first.summary()
    if beside:
        facts, more = agents.what_was_played(beside, rest[0].played)
        data["beside"], notes = {"agent": beside} | facts | rest[0].summary(), notes + more
    notes += unreliable_notes({label: one.unreliable_reason for label, one in explanations.items()})
    notes.append(f"Each is a share of the offline optimum, {joules(first.optimal_cost)} an episode. Wrote {out}.")
    header = "Cause", *explanations, *["Difference"] * len(rest)
    show(as_json, data, title, _table([first, *rest]), header, "\n".join(notes))
