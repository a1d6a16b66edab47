"""A paired study: agents and the paper's schemes on the same episodes, at each value of one field."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.registry import find_agent
from wpmec_bench.leaderboard.faults import is_machines
from wpmec_bench.runs import check_runs, label, places, policies, without_places
from wpmec_bench.studies.comparison import Comparison
from wpmec_bench.studies.rows import OPTIMUM, Row, value_text
from wpmec_bench.studies.schemes import solve_schemes
from wpmec_gym import InputError, Scenario, WpmecError, load_scenario
from wpmec_gym.checks import check_choice, check_integer
from wpmec_gym.environments import env_keywords, scenario_of
from wpmec_gym.scenarios import built_in_name
from wpmec_oracles import SCHEMES, Report, RunsReport, SolverError, evaluate_runs
from wpmec_oracles.sampling import UnreliableWarning, warn_if_unreliable, why_unreliable
from wpmec_oracles.scoring import find_subject, optimal_report
from wpmec_oracles.workers import check_jobs, progress_bar

_OPTIONS = "settings", "version", "wrappers", "action_mode", "observation_mode"


@dataclass(frozen=True)
class _Point:
    """What is played at one value."""

    value: Any
    scenario: Any  # as it was given
    keywords: dict[str, Any]  # of ``evaluate``
    subject: Scenario


def _scenario_name(scenario: Any) -> str:
    """A built-in scenario's name, or a file's without its folder and suffix."""
    scenario = env_keywords(scenario)["scenario"]
    return built_in_name(scenario) or "custom" if isinstance(scenario, Scenario) else Path(scenario).stem


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _points(scenario: Any, over: Any, split: str, keywords: dict[str, Any]) -> tuple[str | None, list[_Point]]:
    """The field that is varied, and its points. A value that the scenario refuses is refused here."""
    name, values = None, [None]
    if over is not None:
        name, given = next(iter(over.items())) if isinstance(over, Mapping) and len(over) == 1 else (None, None)
        values = [*map(_plain, given)] if isinstance(given, Iterable) and not isinstance(given, str) else []
        if name is None or not values:
            raise InputError(f'over must be one field with its values, such as {{"distance": [2, 4]}}, got {over!r}')
        check_choice("field", name, ["scenario", *(key for key in Scenario.known_keys() if key != "split")])
        if name in keywords or (name == "scenario" and scenario is not None):
            raise InputError(f"{name} is varied, so it cannot be given one value as well")
        if twice := [value for index, value in enumerate(values) if value in values[:index]]:
            raise InputError(f"over has {name}={value_text(twice[0])} twice")
    if scenario is None and name != "scenario":
        raise InputError("name the scenario to compare on")
    points = []
    for value in values:
        given = {"scenario": scenario} | keywords | ({name: value} if name else {})
        subject, _ = find_subject(split=split, **given)
        if not isinstance(subject, Scenario):
            raise InputError("compare needs a scenario: for one instance, use evaluate and solve")
        points.append(_Point(value, given.pop("scenario"), given, subject))
    return name, points


def _listed(given: Any) -> list[Any]:
    return [*given] if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def name_of(method: Any) -> str:
    """What a method is called unless the caller names it."""
    name = os.fspath(method) if isinstance(method, os.PathLike) else getattr(method, "name", None)
    return without_places(name if isinstance(name, str) else label(method)) or label(method)


def _named(agents: Any, schemes: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """The methods and the schemes, by the names of their rows."""
    pairs = [*agents.items()] if isinstance(agents, Mapping) else [(name_of(one), one) for one in _listed(agents)]
    methods, schemes = {str(name): method for name, method in pairs}, _listed(schemes)
    for scheme in schemes:
        check_choice("scheme", scheme, SCHEMES)
    labels = [f"{scheme} (scheme)" if scheme in methods else scheme for scheme in schemes]
    if not methods and not schemes:
        raise InputError("name at least one agent or scheme to compare")
    for name, count in Counter([OPTIMUM, *labels, *(str(name) for name, _ in pairs)]).items():
        if count > 1:
            raise InputError(f"two rows are called {name}: give agents other names, with --name or as a dict's keys")
    return methods, dict(zip(labels, schemes, strict=True))


def _load(method: Any, runs: list[str], point: _Point, tuned_for: Any, settings: dict[str, Any]) -> list[Any]:
    filling = {"scenario": _scenario_name(point.scenario)}
    filling |= {} if point.value is None else {"value": value_text(point.value)}
    agents = policies(method, runs, **filling)
    if settings and not all(isinstance(agent, str) for agent in agents):
        raise InputError("settings go with an agent's name: an object would ignore them")
    return [find_agent(agent, tuned_for, settings) if isinstance(agent, str) else agent for agent in agents]


def _row(name: str, kind: str, point: _Point, reports: Sequence[Report]) -> Row:
    runs = RunsReport(tuple(reports))
    dropped, gaps = float(np.mean([report.dropped_share for report in reports])), tuple(runs.gaps.tolist())
    figures = runs.cost, runs.gap, runs.gap_ci, dropped, len(reports), gaps, runs.unreliable_reason
    return Row(name, kind, point.value, *figures, played=reports[0].played, _report=runs)


def _scheme_row(name: str, scheme: str, point: _Point, optimum: Report, seed: int, split: str, *where: Any) -> Row:
    if scheme == "joint":
        return _row(name, "scheme", point, [optimum])
    solved = solve_schemes([point.subject], [scheme], optimum.episodes, seed, split, *where)[0][scheme]
    if failed := [one.problem for one in solved if one.problem]:  # A mean of the rest would be too low.
        return Row(name, "scheme", point.value, problem=f"on {len(failed)} of {len(solved)} episodes, {failed[0]}")
    costs, drops = np.array([one[:2] for one in solved]).T
    report = Report(costs, 0 * costs, optimum.optimal_costs, 0.0, drops=drops, arrived_bits=optimum.arrived_bits)
    return _row(name, "scheme", point, [replace(report, unreliable_reason=why_unreliable(costs, point.subject))])


def _agent_row(name: str, agents: list[Any], point: _Point, keywords: dict[str, Any]) -> Row:
    try:
        return _row(name, "agent", point, evaluate_runs(agents, point.scenario, **point.keywords | keywords).reports)
    except Exception as error:
        if is_machines(error) or type(error) is WpmecError:  # The latter is a lost worker or cluster.
            raise
        problem = str(error) if isinstance(error, WpmecError) else f"{type(error).__name__}: {error}"
        return Row(name, "agent", point.value, runs=len(agents), problem=problem)


def _with_ties(rows: list[Row]) -> Iterator[Row]:
    ties: dict[Row, list[str]] = {row: [] for row in rows}
    for one, other in combinations([row for row in rows if row.kind != OPTIMUM and not row.problem], 2):
        low, high = one.difference(other)[1]
        if low <= 0 <= high:
            ties[one].append(other.name)
            ties[other].append(one.name)
    return (replace(row, tied_with=tuple(names)) for row, names in ties.items())


def compare(
    agents: Any = (),
    scenario: Any = None,
    episodes: int = 500,
    seed: int = 0,
    *,
    schemes: Iterable[str] = (),
    over: Mapping[str, Iterable[Any]] | None = None,
    runs: Iterable[Any] | None = None,
    tuned_for: Any = None,
    assumed_scenario: Any = None,
    agent_options: Mapping[str, Mapping[str, Any]] | None = None,
    split: str = "test",
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: bool = False,
    **fields: Any,
) -> Comparison:
    """Play agents and solve the paper's ``schemes`` on the episodes that ``evaluate`` plays with these arguments.

    ``over={"distance": [2, 4, 8]}`` does so at each value of one field, or of ``"scenario"``. Each optimum is solved
    once. An agent that cannot play some value leaves a hole there, which is a row with a ``problem``.

    ``agents`` is a list, or a dict by name. Each is an agent, a name for ``load_agent``, or a method's training runs:
    a list of agents, or a pattern such as ``runs/{scenario}-{run}``, which ``runs`` fills. A pattern may also have
    ``{value}``. Built-in agents take their weights or tuning from each value's scenario, or from ``tuned_for``.
    ``agent_options`` holds, by name, what only one agent needs: its ``settings``, ``version``, ``wrappers`` or modes.
    """
    check_integer("episodes", episodes, 1)
    check_integer("seed", seed, 0)
    check_jobs(jobs)
    if "wrappers" in fields:
        raise InputError('wrappers belong to one agent: pass agent_options={NAME: {"wrappers": ...}}')
    (methods, scheme_of), runs = _named(agents, schemes), check_runs(runs)
    if runs and not any("run" in places(method) for method in methods.values()):
        raise InputError("runs are named, but no agent has {run} for them to fill")
    options = {name: dict(own) for name, own in (agent_options or {}).items()}
    for name, own in options.items():
        check_choice("agent", name, methods)
        for key in own:
            check_choice("option", key, _OPTIONS)
    assumed = {} if assumed_scenario is None else {"assumed_scenario": scenario_of(assumed_scenario)}
    tuned_for = None if tuned_for is None else scenario_of(tuned_for)
    if assumed:
        load_scenario(assumed["assumed_scenario"])  # A fault here is no agent's, so it must not become holes.
    varied, points = _points(scenario, over, split, fields)
    settings = {name: options.setdefault(name, {}).pop("settings", {}) for name in methods}
    loaded = [
        {name: _load(methods[name], runs, point, tuned_for, settings[name]) for name in methods} for point in points
    ]

    common: dict[str, Any] = {"episodes": episodes, "seed": seed, "split": split, "jobs": jobs, "cluster": cluster}

    def rows_at(point: _Point, players: dict[str, list[Any]]) -> Iterator[Row]:
        try:
            optimum = optimal_report(point.subject, **common)
        except SolverError as error:
            kinds = {OPTIMUM: OPTIMUM} | dict.fromkeys(scheme_of, "scheme") | dict.fromkeys(methods, "agent")
            yield from (Row(name, kind, point.value, problem=f"no optimum: {error}") for name, kind in kinds.items())
            return
        yield _row(OPTIMUM, OPTIMUM, point, [optimum])
        for name, scheme in scheme_of.items():
            yield _scheme_row(name, scheme, point, optimum, seed, split, jobs, cluster)
        for name, own in players.items():
            yield _agent_row(name, own, point, common | assumed | options[name])

    rows: list[Row] = []
    with (
        progress_bar("Comparing" if progress else None, len(points) * (1 + len(scheme_of) + len(methods))) as update,
        warnings.catch_warnings(action="ignore", category=UnreliableWarning),
    ):
        for point, players in zip(points, loaded, strict=True):
            found = []
            for row in rows_at(point, players):
                found.append(row)
                update(len(rows) + len(found), f"at {varied}={value_text(point.value)}" if varied else "")
            rows += _with_ties(found)
    if doubtful := [row for row in rows if row.unreliable_reason]:
        warn_if_unreliable(f"gap of {doubtful[0].name}", doubtful[0].unreliable_reason, episodes)
    given = {"scenario": scenario, "assumed_scenario": assumed_scenario}
    setting = {
        key: _scenario_name(one) if isinstance(one, Scenario) else one and str(one) for key, one in given.items()
    }
    return Comparison(
        tuple(rows), varied, setting | {"fields": fields, "episodes": episodes, "seed": seed, "split": split}
    )
