"""``wpmec evaluate`` and ``render``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wpmec_bench.commands.options import (
    Agent,
    AsJson,
    AssumedScenario,
    Cluster,
    EnvVersion,
    Fields,
    InstanceFile,
    Jobs,
    Overrides,
    ScenarioOrId,
    Seed,
    Split,
    Wrappers,
    check_output,
    parse_fields,
    parse_overrides,
)
from wpmec_bench.commands.terminal import scoring, show
from wpmec_bench.text.numbers import duration, joules, marked, percent, unreliable_notes, with_interval

if TYPE_CHECKING:
    from wpmec_oracles import Report


def _load(agent: str, scenario: str | None, instance: Path | None, overrides: list[str] | None) -> Any:
    """A built-in agent will take its weights or tuning from what it is asked to play."""
    if (scenario is None) == (instance is None) and "Replay" not in (scenario or ""):
        raise typer.BadParameter("give exactly one of them", param_hint="--scenario or --instance")
    from wpmec_agents.registry import find_agent

    return find_agent(agent, None, parse_overrides(overrides))


def world(instance: Path | None, assumed_scenario: str | None, fields: dict[str, Any]) -> dict[str, Any]:
    """The keywords of ``evaluate`` that every agent of a command shares."""
    return {"instance": instance} | fields | ({"assumed_scenario": assumed_scenario} if assumed_scenario else {})


def what_was_played(agent: str, played: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """For JSON, and as notes."""
    from wpmec_agents import AGENTS
    from wpmec_agents.common import borrowing_note, split_seed
    from wpmec_oracles.playing import describe_played

    borrowed = played["weights"] if split_seed(agent)[0] in AGENTS and played["borrowed"] else None
    notes = [f"Played: {describe_played(played)}.", borrowing_note(agent, borrowed)]
    return {"borrowed_from": borrowed, "played": played}, [*filter(None, notes)]


def _rows(report: "Report", zero: "Report", drops: bool) -> list[tuple[str, str]]:
    doubt, rows = report.unreliable_reason, []
    if report.episodes > 1:
        rows += [
            ("Gap (95% interval)", marked(with_interval(report.gap, report.gap_ci), doubt)),
            ("  median episode", percent(report.median_gap)),
            ("  worst 5% of episodes", percent(report.worst_gap)),
        ]
    else:
        rows.append(("Gap", marked(percent(report.gap), doubt)))
    if zero is not report:
        rows.append(("Gap of zero, the untrained agent", marked(percent(zero.gap), zero.unreliable_reason)))
    if zero is not report and report.episodes > 1:
        difference = marked(with_interval(*report.difference(zero)), doubt or zero.unreliable_reason)
        rows.append(("  this gap minus zero's, paired", difference))
    if report.floor:
        rows.append(("Causal floor", with_interval(report.floor.floor, report.floor.floor_ci)))
    if drops:
        rows += [
            ("Cost an episode", marked(joules(report.cost), doubt)),
            ("Bits dropped", percent(report.dropped_share)),
        ]
    return [
        *rows,
        ("Energy an episode", marked(joules(report.energy), doubt)),
        ("  beam", joules(report.beam_energy)),
        ("  server", joules(report.server_energy)),
        ("Offline optimum's cost" if drops else "Offline optimum", joules(report.optimal_cost)),
        ("Time a decision", duration(report.decision_time)),
    ]


def evaluate(
    agent: Agent,
    scenario: ScenarioOrId = None,
    instance: InstanceFile = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes.", show_default="500, or 1 of an instance")] = None,
    seed: Seed = 0,
    split: Split = "test",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every episode's cost as JSON.")] = None,
    overrides: Overrides = None,
    field: Fields = None,
    env_version: EnvVersion = None,
    wrappers: Wrappers = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
    assumed_scenario: AssumedScenario = None,
) -> None:
    """Score an agent by its gap to the offline optimum, beside the untrained agent zero."""
    check_output(out, (".json",))
    import wpmec_agents
    import wpmec_oracles
    from wpmec_oracles.scoring import find_subject

    fields = parse_fields(field)
    shared: dict[str, Any] = world(instance, assumed_scenario, fields)
    setup = {"version": env_version, "wrappers": wrappers or None}
    score = partial(wpmec_oracles.evaluate, episodes=episodes, seed=seed, split=split, jobs=jobs, cluster=cluster)
    with scoring():
        player = _load(agent, scenario, instance, overrides)
        report = score(player, scenario, progress=True, **dict[str, Any](shared | setup))
        facts, notes = what_was_played(agent, report.played)
        context = {"agent": agent, **facts, "scenario": scenario, "instance": instance and str(instance), "seed": seed}
        context |= {"split": split, "fields": fields, "env_version": env_version, "wrappers": wrappers or None}
        if out:
            report.save(out, **context)
        subject, _ = find_subject(scenario, **shared)
        zero = report if agent == "zero" else score(wpmec_agents.load_agent("zero"), subject, progress=True)
    notes += unreliable_notes({agent: report.unreliable_reason, "zero": zero.unreliable_reason})
    if getattr(subject, "channel_trace", None) or getattr(subject, "arrival_trace", None):
        notes.append("Windows of a trace overlap, so the interval describes this trace and not new recordings.")
    show(
        as_json,
        context | report.summary() | {"zero_gap": zero.gap, "zero_reliable": zero.reliable},
        f"{agent} on {scenario or instance}, {report.episodes} episode(s)",
        _rows(report, zero, subject.drop_cost is not None),
        note="\n".join(notes),
    )


def render(
    agent: Agent = "myopic",
    scenario: ScenarioOrId = None,
    instance: InstanceFile = None,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, or a .gif with a frame a slot.")] = Path(
        "episode.png"
    ),
    overrides: Overrides = None,
    field: Fields = None,
    env_version: EnvVersion = None,
    wrappers: Wrappers = None,
    as_json: AsJson = False,
    assumed_scenario: AssumedScenario = None,
) -> None:
    """Draw an agent's episode beside the oracle's. The scenario is paper unless you give one."""
    check_output(out, (".png", ".gif"))
    from wpmec_bench.pictures.episodes import draw_episode

    scenario, shared = (
        scenario or (None if instance else "paper"),
        world(instance, assumed_scenario, parse_fields(field)),
    )
    with scoring():
        player, choices = (
            _load(agent, scenario, instance, overrides),
            {"version": env_version, "wrappers": wrappers or None},
        )
        drawn = draw_episode(player, scenario, out, seed, agent, True, choices | shared)
    rows = [(agent, joules(drawn["cost"])), ("oracle", joules(drawn["optimal_cost"]))]
    facts, notes = what_was_played(agent, drawn["played"])
    show(as_json, {"out": out} | drawn | facts, f"Wrote {out}", rows, note="\n".join(notes))
