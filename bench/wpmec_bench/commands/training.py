"""``wpmec demo`` and ``train``."""

import shlex
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wpmec_bench.commands.options import AsJson, Jobs, Overrides, Scenario, Seed, parse_list, parse_overrides
from wpmec_bench.commands.terminal import scoring, show
from wpmec_bench.text.numbers import duration, joules, marked, percent, unreliable_notes, with_interval

if TYPE_CHECKING:
    from wpmec_agents.training import TrainingResult


def demo(
    steps: Annotated[int, typer.Option(help="Steps to train PPO for.")] = 300_000,
    episodes: Annotated[int, typer.Option(help="Episodes to score on.")] = 200,
    as_json: AsJson = False,
) -> None:
    """Train PPO briefly on shared-band, and score it beside the baselines and the oracle."""
    from wpmec_bench.studies.demo import ROLES, SCENARIO, calibrated_gaps, run_demo

    with scoring():
        reports, advice = run_demo(steps, episodes)
    calibrated, zero = calibrated_gaps(reports), reports["zero"]
    gaps = calibrated or {name: (report.gap, report.gap_ci) for name, report in reports.items()}
    shown = {name: reports[name] for name in sorted(gaps, key=lambda name: -gaps[name][0]) if name in ROLES}
    rows = [
        (name, marked(with_interval(*gaps[name]), report.unreliable_reason), ROLES[name])
        for name, report in shown.items()
    ]
    notes = [
        f"The gap is the energy spent beyond the oracle's, which is {joules(zero.optimal_energy)} an episode here."
    ]
    if calibrated and zero.floor:
        rows.append(
            ("causal floor", with_interval(zero.floor.floor, zero.floor.floor_ci), "no online agent averages less")
        )
        notes.append(
            "Gaps are calibrated: the luck of these few episodes is taken out, so they compare with the floor."
        )
    rows.append(("oracle", "0%", "knows the future"))
    notes += [*unreliable_notes({name: report.unreliable_reason for name, report in shown.items()}), advice]
    data = {name: report.summary() for name, report in reports.items()}
    for name, summary in data.items():
        summary["calibrated_gap"], summary["calibrated_gap_ci"] = calibrated.get(name, (None, None))
    header = "Agent", "Gap (95% interval)", "What it is"
    show(as_json, {"agents": data}, f"{SCENARIO}, {episodes} episodes", rows, header, "\n".join(notes))


def _parse_seeds(seeds: str | None, seed: int) -> list[int]:
    if seeds is not None and seed:
        raise typer.BadParameter("give one of them", param_hint="--seed or --seeds")
    try:
        return [int(one) for one in parse_list(seeds) or ()]
    except ValueError:
        raise typer.BadParameter(f"{seeds!r} is not whole numbers, such as 1,2,3", param_hint="--seeds") from None


def _rows_of_one(result: "TrainingResult") -> list[tuple[str, str]]:
    rows = [("Steps", f"{result.steps:,}"), ("Time", duration(result.seconds))]
    rows += [("Resumed at step", f"{result.resumed_from:,}")] * bool(result.resumed_from)
    return [*rows, ("Validation gap", percent(result.validation_gap))]


def _rows_of_runs(results: list["TrainingResult"]) -> list[tuple[str, str]]:
    return [
        (
            str(one.folder),
            f"{one.steps:,} steps in {duration(one.seconds)}, validation gap {percent(one.validation_gap)}",
        )
        for one in results
    ]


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
    seeds: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Train a run for each, side by side, into DIR-SEED or DIR with {run}."),
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Train a policy, and save it as plain arrays with its settings and learning curve."""
    several = _parse_seeds(seeds, seed)
    import wpmec_agents
    from wpmec_agents.training import make_settings
    from wpmec_bench.studies.untrained import beside_zero

    options = make_settings(algorithm, parse_overrides(overrides)).model_dump(exclude_unset=True)
    options |= {"start": start, "tensorboard": tensorboard, "progress": True}
    try:
        if several:
            results = wpmec_agents.train_runs(algorithm, scenario, out, several, steps, jobs=jobs, **options)
        else:
            results = [wpmec_agents.train(algorithm, scenario, out, steps, seed, **options)]
    except KeyboardInterrupt:
        print("Interrupted. Run the same command to resume from the last checkpoint.", file=sys.stderr)
        raise
    with scoring():
        trained, zero = beside_zero([result.folder for result in results], scenario)
    rows = _rows_of_runs(results) if several else _rows_of_one(results[0])
    doubt, gap = (
        trained.unreliable_reason,
        with_interval(trained.gap, trained.gap_ci) if several else percent(trained.gap),
    )
    rows += [
        (f"Gap on {zero.episodes} new validation episodes", marked(gap, doubt)),
        ("  of zero, the untrained agent", marked(percent(zero.gap), zero.unreliable_reason)),
        (
            "  this gap minus zero's, paired",
            marked(with_interval(*trained.difference(zero)), doubt or zero.unreliable_reason),
        ),
    ]
    comparison = {"episodes": zero.episodes, "gap": trained.gap, "gap_ci": trained.gap_ci, "zero_gap": zero.gap}
    comparison |= {"reliable": trained.reliable, "played": trained.reports[0].played}
    data = {"runs": [*map(asdict, results)]} if several else asdict(results[0])
    step = ["evaluate", str(out)]
    if several:
        step = [
            "compare",
            f"{out}{'' if '{run}' in str(out) else '-{run}'}",
            "zero",
            "--runs",
            ",".join(map(str, several)),
        ]
    notes = unreliable_notes({algorithm: doubt, "zero": zero.unreliable_reason})
    notes.append(f"Next: {shlex.join(['wpmec', *step, '--scenario', scenario])}")
    show(as_json, data | {"comparison": comparison}, f"{algorithm} on {scenario}", rows, note="\n".join(notes))
