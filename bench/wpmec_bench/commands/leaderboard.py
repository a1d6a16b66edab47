"""``wpmec leaderboard run``, ``verify`` and ``build``."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from wpmec_bench.commands.options import (
    Agent,
    AsJson,
    Cluster,
    EnvVersion,
    Jobs,
    Overrides,
    Runs,
    Wrappers,
    parse_list,
    parse_overrides,
)
from wpmec_bench.commands.terminal import clean_stdout, show
from wpmec_bench.text.numbers import unreliable_notes

app = typer.Typer(help="Score an agent on the frozen suite, check entries, and build the board.", no_args_is_help=True)
Entries = Annotated[list[Path] | None, typer.Argument(help="Entries, or folders of them.", show_default=False)]


def _suite(default: str) -> Any:
    return typer.Option(metavar="VERSION", help="The version of the suite: 1, 2 or 3.", show_default=default)


def _show_entry(path: Path, as_json: bool) -> None:
    from wpmec_bench.leaderboard.entries import read_entry
    from wpmec_bench.leaderboard.scores import IDENTICAL, MARKS, ONE_RUN, entry_scores
    from wpmec_bench.leaderboard.suite import find_suite
    from wpmec_oracles.playing import describe_played

    entry = read_entry(path)
    suite = find_suite(entry.suite_version)
    scores = entry_scores(entry, suite)
    played = {key: [result.played for result in results.values()] for key, results in entry.by_scenario.items()}
    data = {key: score.summary() | {"played": played[key][0]} for key, score in scores.items()}
    sharper = {key: score.calibrated.describe() for key, score in scores.items() if score.calibrated}
    rows = [
        (key, f"{score.runs}{score.runs_mark}", score.describe(), *[sharper.get(key, "")] * bool(sharper))
        for key, score in scores.items()
    ]
    header = "Scenario", "Runs", "Gap (95% interval)", *["Calibrated gap"] * bool(sharper)
    notes = [*dict.fromkeys(f"Played: {describe_played(one)}." for own in played.values() for one in own if one)]
    notes += [f"{key}: {score.first_failure}" for key, score in scores.items() if score.first_failure]
    notes += unreliable_notes({key: score.unreliable_reason for key, score in scores.items()})
    notes += [f"{IDENTICAL} On {key}, {score.identical_runs}." for key, score in scores.items() if score.identical_runs]
    if any(score.single_run for score in scores.values()):
        notes.append(f"{ONE_RUN} {MARKS[ONE_RUN]} Enter several with --runs, or say --not-learned.")
    if missing := [key for key in suite.tracks if key not in scores]:
        notes.append(f"It gets no overall rank without {', '.join(missing)}.")
    show(
        as_json,
        {"entry": path, "runs": [*entry.runs], "scenarios": data},
        f"Wrote {path}",
        rows,
        header,
        "\n".join(notes),
    )


@app.command()
def run(
    agent: Agent,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the entry, or its .json file.")] = Path(
        "entries"
    ),
    name: Annotated[str | None, typer.Option(help="The name on the board.", show_default="AGENT")] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="Only this scenario or id; repeatable.", show_default="all")
    ] = None,
    runs: Runs = None,
    learned: Annotated[
        bool | None,
        typer.Option(
            "--learned/--not-learned",
            help="Whether the agent came from training. If so, a single run is marked.",
            show_default="yes, but for built-in controllers",
        ),
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="A trial on the first few, which is not ranked.")] = None,
    decisions: Annotated[bool, typer.Option("--decisions", help="Attach the decisions, for verify to replay.")] = False,
    training_seconds: Annotated[float | None, typer.Option(help="What training cost.")] = None,
    training_steps: Annotated[int | None, typer.Option(help="Slots of experience used.")] = None,
    training_seed: Annotated[list[int] | None, typer.Option(help="A training seed; repeatable.")] = None,
    overrides: Overrides = None,
    env_version: EnvVersion = None,
    wrappers: Wrappers = None,
    suite: Annotated[int | None, _suite("3")] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Score an agent on the suite, and write its entry. An interrupted run resumes.

    To enter a method, AGENT is a pattern such as "runs/{scenario}-{run}", with --runs 1,2,3.
    """
    from wpmec_bench.leaderboard.entering import run_entry

    training = {"seconds": training_seconds, "steps": training_steps, "seeds": training_seed}
    try:
        with clean_stdout():
            path = run_entry(
                agent,
                out,
                name=name,
                scenarios=scenario,
                runs=parse_list(runs),
                learned=learned,
                episodes=episodes,
                decisions=decisions,
                training={key: value for key, value in training.items() if value is not None},
                settings=parse_overrides(overrides),
                version=env_version,
                wrappers=wrappers or None,
                suite=suite,
                jobs=jobs,
                cluster=cluster,
                progress=True,
            )
    except KeyboardInterrupt:
        print("Interrupted. Run the same command to resume.", file=sys.stderr)
        raise
    _show_entry(path, as_json)


@app.command()
def verify(
    entries: Entries = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Check the entries that run wrote here.")] = None,
    agent: Annotated[str | None, typer.Option(help="Also run this agent or pattern, on fresh episodes.")] = None,
    wrappers: Wrappers = None,
    episodes: Annotated[int | None, typer.Option(help="Fresh episodes.", show_default="as in the suite")] = None,
    seed: Annotated[int | None, typer.Option(help="Of the fresh episodes.", show_default="unpredictable")] = None,
    suite: Annotated[int | None, _suite("each entry's own")] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Check entries. Without --agent, none of their authors' code runs. Exits with 1 on any problem."""
    if not entries and not out:
        raise typer.BadParameter("name an entry, or a folder of them", param_hint="ENTRIES")
    from wpmec_bench.leaderboard.entries import find_entries
    from wpmec_bench.leaderboard.verification import Finding, verify_entry
    from wpmec_gym import InputError

    paths = find_entries([*(entries or ()), *([out] if out else ())])
    with clean_stdout():
        results = {}
        for path in paths:
            try:
                results[str(path)] = verify_entry(
                    path,
                    agent,
                    wrappers=wrappers or None,
                    episodes=episodes,
                    seed=seed,
                    suite=suite,
                    jobs=jobs,
                    cluster=cluster,
                    progress=True,
                )
            except InputError as error:
                if len(paths) == 1:
                    raise
                results[str(path)] = [Finding("the file", "readable", False, str(error))]
    passed = all(finding.passed for findings in results.values() for finding in findings)
    data = {"ok": passed, "entries": {path: [*map(asdict, findings)] for path, findings in results.items()}}
    rows = []
    for name, findings in results.items():
        checks = ", ".join(
            dict.fromkeys(f.check for f in findings if all(g.passed for g in findings if g.check == f.check))
        )
        rows += [(Path(name).name, f"PROBLEM on {f.scenario}: {f.message}") for f in findings if not f.passed]
        rows += [(Path(name).name, f"passed: {checks}")] if checks else []
    show(as_json, data, "No problem was found" if passed else "Problems were found", rows)
    raise typer.Exit(not passed)


@app.command()
def build(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the board. Entries in it are added.")],
    entries: Entries = None,
    suite: Annotated[int | None, _suite("that of your entries, or 3")] = None,
    as_json: AsJson = False,
) -> None:
    """Build the page, and its Markdown, CSV and LaTeX tables, from the shipped entries and yours."""
    from wpmec_bench.leaderboard.board import build_board

    files = build_board(out, entries or (), suite=suite)
    show(as_json, {"files": files}, f"Wrote {len(files)} files", [[str(file)] for file in files])
