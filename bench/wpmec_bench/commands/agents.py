"""``wpmec demo``, ``evaluate``, ``train`` and ``render``."""

import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from wpmec_bench.commands.options import (
    Agent,
    AsJson,
    Cluster,
    EnvVersion,
    Fields,
    InstanceFile,
    Jobs,
    Overrides,
    Scenario,
    ScenarioOrId,
    Seed,
    Wrappers,
    check_output,
    parse_fields,
    parse_overrides,
)
from wpmec_bench.commands.terminal import clean_stdout, show
from wpmec_bench.text.numbers import duration, joules, percent, with_interval


def _load(
    agent: str, scenario: str | None, instance: Path | None, overrides: list[str] | None, fields: dict[str, Any]
) -> tuple[Any, Any]:
    """The agent, and the scenario or instance that it is to play."""
    if (scenario is None) == (instance is None) and "Replay" not in (scenario or ""):
        raise typer.BadParameter("give exactly one of them", param_hint="--scenario or --instance")
    from wpmec_agents.registry import find_agent
    from wpmec_oracles.scoring import find_subject

    subject, _ = find_subject(scenario, instance, **fields)
    return find_agent(agent, subject, parse_overrides(overrides)), subject


def borrowing(agent: str, subject: Any) -> tuple[dict[str, Any], str]:
    """Whose tuning or weights the agent borrows: for JSON, and as a note."""
    from wpmec_agents.choosing import borrowed_from, borrowing_note

    borrowed = borrowed_from(agent, subject)
    return {"borrowed_from": borrowed}, borrowing_note(agent, borrowed)


def demo(
    steps: Annotated[int, typer.Option(help="Steps to train PPO for.")] = 300_000,
    episodes: Annotated[int, typer.Option(help="Episodes to score on.")] = 200,
    as_json: AsJson = False,
) -> None:
    """Train PPO briefly on shared-band, and score it beside the baselines and the oracle."""
    from wpmec_bench.studies.demo import run_demo

    reports, note = run_demo(steps, episodes)
    rows = [
        (name, joules(r.energy), with_interval(r.gap, r.gap_ci), duration(r.decision_time))
        for name, r in reports.items()
    ]
    any_report = next(iter(reports.values()))
    if any_report.floor:
        rows.append(("causal floor", "", with_interval(any_report.floor.floor, any_report.floor.floor_ci), ""))
    rows.append(("oracle", joules(any_report.optimal_energy), "0%", ""))
    data = {"agents": {name: report.summary() for name, report in reports.items()}}
    show(
        as_json,
        data,
        f"shared-band, {episodes} episodes",
        rows,
        ("Agent", "Energy", "Gap (95% interval)", "Decision"),
        note,
    )


def evaluate(
    agent: Agent,
    scenario: ScenarioOrId = None,
    instance: InstanceFile = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes.", show_default="500, or 1 of an instance")] = None,
    seed: Seed = 0,
    split: Annotated[str, typer.Option(help="test, or validation for tuning.")] = "test",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every episode's cost as JSON.")] = None,
    overrides: Overrides = None,
    field: Fields = None,
    env_version: EnvVersion = None,
    wrappers: Wrappers = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Score an agent by its gap to the offline optimum, beside the untrained agent zero."""
    check_output(out, (".json",))
    import wpmec_agents
    import wpmec_oracles

    fields = parse_fields(field)
    score = partial(wpmec_oracles.evaluate, episodes=episodes, seed=seed, split=split, jobs=jobs, cluster=cluster)
    with clean_stdout():
        player, subject = _load(agent, scenario, instance, overrides, fields)
        choices: dict[str, Any] = {"instance": instance, "version": env_version, "wrappers": wrappers or None}
        report = score(player, scenario, progress=True, **choices, **fields)
    borrowed, loan = borrowing(agent, subject)
    context: dict[str, Any] = {
        "agent": agent,
        **borrowed,
        "scenario": scenario,
        "instance": instance and str(instance),
        "seed": seed,
        "split": split,
        "fields": fields,
        "env_version": env_version,
        "wrappers": wrappers or None,
    }
    if out:
        report.save(out, **context)
    zero = report if agent == "zero" else score(wpmec_agents.load_agent("zero", subject), subject, progress=True)
    rows = [("Gap", percent(report.gap))]
    if report.episodes > 1:
        rows = [("Gap (95% interval)", with_interval(report.gap, report.gap_ci))]
        rows += [
            ("  median episode", percent(report.median_gap)),
            ("  worst 5% of episodes", percent(report.worst_gap)),
        ]
    if zero is not report:
        rows.append(("Gap of zero, the untrained agent", percent(zero.gap)))
    if zero is not report and report.episodes > 1:
        rows.append(("  this gap minus zero's, paired", with_interval(*report.difference(zero))))
    if report.floor:
        rows.append(("Causal floor", with_interval(report.floor.floor, report.floor.floor_ci)))
    drops = subject.drop_cost is not None
    if drops:
        rows += [("Cost an episode", joules(report.cost)), ("Bits dropped", percent(report.dropped_share))]
    rows += [
        ("Energy an episode", joules(report.energy)),
        ("  beam", joules(report.beam_energy)),
        ("  server", joules(report.server_energy)),
        ("Offline optimum's cost" if drops else "Offline optimum", joules(report.optimal_cost)),
        ("Time a decision", duration(report.decision_time)),
    ]
    traced = getattr(subject, "channel_trace", None) or getattr(subject, "arrival_trace", None)
    note = "Windows of a trace overlap, so the interval describes this trace and not new recordings." if traced else ""
    show(
        as_json,
        context | report.summary() | {"zero_gap": zero.gap},
        f"{agent} on {scenario or instance}, {report.episodes} episode(s)",
        rows,
        note="\n".join(filter(None, (loan, note))),
    )


def train(
    algorithm: Annotated[
        str,
        typer.Argument(
            help="ppo-v1, sac-v1, td3-v1 or neural; or ppo or sac, which play version 0.", show_default=False
        ),
    ],
    scenario: Scenario,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run's folder. An interrupted run resumes.")],
    steps: Annotated[int | None, typer.Option(help="Slots of experience.", show_default="by algorithm")] = None,
    seed: Seed = 0,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="POLICY", help="Fine-tune a run's folder, the shipped agent, or general."),
    ] = None,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Log to DIR/tensorboard.")] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Train a policy, and save it as plain arrays with its settings and learning curve."""
    import wpmec_agents
    from wpmec_agents.training.settings import make_settings
    from wpmec_bench.studies.untrained import beside_zero

    settings = make_settings(algorithm, parse_overrides(overrides)).model_dump(exclude_unset=True)
    try:
        result = wpmec_agents.train(
            algorithm, scenario, out, steps, seed, start=start, tensorboard=tensorboard, progress=True, **settings
        )
    except KeyboardInterrupt:
        print("Interrupted. Run the same command to resume from the last checkpoint.", file=sys.stderr)
        raise
    trained, zero = beside_zero(result.folder, scenario)
    rows = [
        ("Steps", f"{result.steps:,}"),
        ("Time", duration(result.seconds)),
        ("Validation gap", percent(result.validation_gap)),
        (f"Gap on {trained.episodes} new validation episodes", percent(trained.gap)),
        ("  of zero, the untrained agent", percent(zero.gap)),
        ("  this gap minus zero's, paired", with_interval(*trained.difference(zero))),
    ]
    rows += [("Resumed at step", f"{result.resumed_from:,}")] if result.resumed_from else []
    show(
        as_json,
        asdict(result) | {"comparison": {"episodes": trained.episodes, "gap": trained.gap, "zero_gap": zero.gap}},
        f"{algorithm} on {scenario}",
        rows,
        note=f"Next: wpmec evaluate {out} --scenario {scenario}",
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
) -> None:
    """Draw an agent's episode beside the oracle's. The scenario is paper unless you give one."""
    check_output(out, (".png", ".gif"))
    from wpmec_bench.pictures.episodes import draw_episode

    scenario, fields = scenario or (None if instance else "paper"), parse_fields(field)
    with clean_stdout():
        player, subject = _load(agent, scenario, instance, overrides, fields)
        choices = {"instance": instance, "version": env_version, "wrappers": wrappers or None} | fields
        spent = draw_episode(player, scenario, out, seed, agent, True, choices)
    rows = [(agent, joules(spent["cost"])), ("oracle", joules(spent["optimal_cost"]))]
    borrowed, loan = borrowing(agent, subject)
    show(as_json, {"out": out} | spent | borrowed, f"Wrote {out}", rows, note=loan)
