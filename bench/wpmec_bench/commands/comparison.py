"""``wpmec compare``."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wpmec_bench.commands.options import (
    AsJson,
    AssumedScenario,
    Cluster,
    EnvVersion,
    Fields,
    Jobs,
    Overrides,
    Runs,
    ScenarioOrId,
    Seed,
    Split,
    Wrappers,
    check_output,
    parse_fields,
    parse_list,
    parse_overrides,
)
from wpmec_bench.commands.terminal import scoring, show
from wpmec_bench.text.numbers import joules

if TYPE_CHECKING:
    from wpmec_bench.studies.comparison import Comparison


def _value(text: str) -> Any:
    for read in (json.loads, float):
        with suppress(ValueError):
            return read(text)
    return text


def _parse_over(given: list[str] | None) -> dict[str, list[Any]] | None:
    """Values are JSON, so a list for each user goes in brackets. Others are numbers, such as inf, or text."""
    if not given:
        return None
    field, equals, values = given[0].partition("=")
    if given[1:] or not equals or not values.strip():
        raise typer.BadParameter("give one FIELD=A,B,..., such as distance=2,4,8", param_hint="--over")
    listed = _value(f"[{values}]")
    return {
        field.strip().replace("-", "_"): listed
        if isinstance(listed, list)
        else [*map(_value, parse_list(values) or ())]
    }


def _played(result: "Comparison") -> Iterator[str]:
    """A line for each agent, at its first value."""
    from wpmec_bench.studies.rows import by_name
    from wpmec_oracles.playing import describe_played

    for name, rows in by_name(result.rows).items():
        if first := next((row for row in rows if row.played), None):
            yield f"Played as {name}{', first' if result.over else ''}: {describe_played(first.played)}."


def _show(result: "Comparison", files: list[Path], as_json: bool) -> None:
    from wpmec_bench.studies import tables
    from wpmec_bench.studies.rows import HOLE, OPTIMUM, runs_label, value_text

    ties, over = any(row.tied_with for row in result.rows), result.over
    header = [*filter(None, [over]), "Name", "Cost", "Gap (95% interval)", *["Tied with"] * ties]
    lines = [
        [
            *[value_text(row.value) if row.kind == OPTIMUM else ""] * bool(over),
            runs_label([row]),
            HOLE if row.cost is None else joules(row.cost),
            tables.gap_text(row),
            *[", ".join(row.tied_with)] * ties,
        ]
        for row in result.rows
    ]
    notes = [*_played(result), *tables.notes(result.rows, over), *(f"Wrote {file}." for file in files)]
    show(as_json, result.summary() | {"files": files}, tables.caption(result.setting), lines, header, "\n".join(notes))


def compare(
    agents: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="AGENT...",
            help="Agents, named as for evaluate, or patterns with {scenario}, {run} and {value}.",
            show_default=False,
        ),
    ] = None,
    scenario: ScenarioOrId = None,
    schemes: Annotated[
        list[str] | None,
        typer.Option("--scheme", metavar="NAME", help="local-only, full-offloading, myopic or separate; repeatable."),
    ] = None,
    over: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=A,B,...", help="Compare at each value of a field, or scenario.")
    ] = None,
    runs: Runs = None,
    names: Annotated[
        list[str] | None, typer.Option("--name", metavar="TEXT", help="What to call the agents, in order; repeatable.")
    ] = None,
    episodes: Annotated[int, typer.Option(help="Episodes at each value.")] = 500,
    seed: Seed = 0,
    split: Split = "test",
    field: Fields = None,
    assumed_scenario: AssumedScenario = None,
    tuned_for: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Whose weights or tuning built-in agents play.", show_default="each value's own"
        ),
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A figure (.png, .pdf, .svg), a table (.csv, .md, .tex) or .json; repeatable."
        ),
    ] = None,
    panels: Annotated[
        list[str] | None, typer.Option("--panel", metavar="NAME", help="Of the figure: cost, gap or drops; repeatable.")
    ] = None,
    overrides: Overrides = None,
    env_version: EnvVersion = None,
    wrappers: Wrappers = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Compare agents and schemes on the same episodes. --set, --env-version and --wrapper are the first agent's."""
    agents, names, files, varied = agents or [], names or [], out or [], _parse_over(over)
    own = {"settings": parse_overrides(overrides) or None, "version": env_version, "wrappers": wrappers or None}
    own = {key: value for key, value in own.items() if value is not None}
    if len(names) > len(agents):
        raise typer.BadParameter(f"there are {len(names)} names for {len(agents)} agent(s)", param_hint="--name")
    if own and not agents:
        raise typer.BadParameter("they need an agent", param_hint="--set, --env-version and --wrapper")
    from wpmec_bench.studies import compare as study
    from wpmec_bench.studies.comparison import SUFFIXES, check_files

    for file in files:
        check_output(file, SUFFIXES)
    check_files([], panels)
    names = [*names, *map(study.name_of, agents[len(names) :])]
    if len(set(names)) < len(names):
        raise typer.BadParameter("two agents have one name: give each its own", param_hint="--name")
    with scoring():
        result = study.compare(
            dict(zip(names, agents, strict=True)),
            scenario,
            episodes,
            seed,
            schemes=schemes or (),
            over=varied,
            runs=parse_list(runs),
            tuned_for=tuned_for,
            assumed_scenario=assumed_scenario,
            agent_options={names[0]: own} if own else None,
            split=split,
            jobs=jobs,
            cluster=cluster,
            progress=True,
            **parse_fields(field),
        )
    for file in files:
        result.save(file, panels)
    _show(result, files, as_json)
