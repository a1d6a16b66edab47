"""Scoring an agent, or the runs of a method, on the suite."""

import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from inspect import isclass, isroutine
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.registry import supported_scenarios
from wpmec_bench.leaderboard.contestants import Contestant, enter_runs
from wpmec_bench.leaderboard.entries import (
    DECISIONS_VERSION,
    SUFFIX,
    Entry,
    Result,
    Training,
    counts_as_learned,
    decisions_path,
    part_name,
    write_entry,
)
from wpmec_bench.leaderboard.journal import digest, open_journal, play_track
from wpmec_bench.leaderboard.suite import Suite, find_suite
from wpmec_bench.runs import check_runs, label, places, policies, without_places
from wpmec_gym import InputError
from wpmec_gym.checks import check_choice, check_integer
from wpmec_gym.environments import env_keywords
from wpmec_gym.files import PathLike, command_line, write_arrays
from wpmec_oracles.workers import check_jobs

_FAILURES_KEPT = 10


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*:\s*(.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor() or platform.machine()}, {os.cpu_count()} cores"


def _result(contestant: Contestant, played: dict[str, np.ndarray]) -> Result:
    failed = np.isnan(played["energy"])
    return Result(
        energies=[
            None if bad else float(f"{energy:.10g}") for energy, bad in zip(played["energy"], failed, strict=True)
        ],
        failures={index: str(played["error"][index]) for index in np.flatnonzero(failed)[:_FAILURES_KEPT].tolist()},
        decision_time=0.0 if failed.all() else float(f"{np.nanmedian(played['seconds']):.4g}"),
        played=contestant.played,
    )


def _playable(agent: Any, runs: list[str], suite: Suite) -> list[str]:
    """The scenarios that the agent has a policy for."""
    if isinstance(agent, Mapping):
        return list(agent)
    if "scenario" in places(agent):
        found = [key for key in suite.tracks if any(map(os.path.exists, policies(agent, runs, scenario=key)))]
        return found or list(suite.tracks)
    return [key for key in suite.tracks if key in supported_scenarios(getattr(agent, "name", agent))]


def _named(scenarios: Sequence[str], version: int | None, suite: Suite) -> tuple[list[str], int | None]:
    """The names of scenarios that may be given as ids, and the one version that those ask for."""
    names = []
    for scenario in scenarios:
        keywords = env_keywords(scenario, version=version)
        name, version = keywords.pop("scenario"), keywords.pop("version", None)
        check_choice("scenario", scenario if keywords or name is None else name, suite.tracks)
        names.append(name)
    return list(dict.fromkeys(names)), version


def _contestants(
    agent: Any, runs: list[str], settings: dict[str, Any], scenarios: list[str], version: int | None, wrappers: Any
) -> dict[tuple[str, str], Contestant]:
    """By scenario and run. An agent that fits only some sizes is let in, and fails on the others."""
    entered = {scenario: enter_runs(agent, runs, settings, scenario, version, wrappers) for scenario in scenarios}
    if len({tuple(own) for own in entered.values()}) != 1:
        counts = ", ".join(f"{len(own)} for {scenario}" for scenario, own in entered.items())
        raise InputError(f"an entry needs the same number of runs for each scenario, got {counts or 'no scenario'}")
    for run in entered[scenarios[0]]:
        if all(own[run].refusal for own in entered.values()):
            raise InputError(f"run {run}: " * bool(run) + entered[scenarios[0]][run].refusal)
    return {(scenario, run): one for scenario, own in entered.items() for run, one in own.items()}


def _common_settings(played: list[dict[str, Any]]) -> dict[str, Any]:
    """Those that an object has on every scenario. The rest is each scenario's tuning, which ``verify`` finds again."""
    first, *rest = (one["settings"] for one in played)
    return {key: value for key, value in first.items() if all(other.get(key) == value for other in rest)}


def _wrapper_names(wrappers: Any) -> list[str] | None:
    if isinstance(wrappers, list | tuple):
        return [name for wrapper in wrappers for name in _wrapper_names(wrapper) or ()]
    if wrappers is None or isinstance(wrappers, str):
        return None if wrappers is None else [wrappers]
    return [(wrappers if isroutine(wrappers) or isclass(wrappers) else type(wrappers)).__name__]


def run_entry(
    agent: Any,
    out: PathLike,
    *,
    name: str | None = None,
    scenarios: Sequence[str] | None = None,
    runs: Iterable[Any] | None = None,
    learned: bool | None = None,
    episodes: int | None = None,
    decisions: bool = False,
    training: dict[str, Any] | None = None,
    settings: dict[str, Any] | None = None,
    version: int | None = None,
    wrappers: Any = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    suite: Suite | int | None = None,
) -> Path:
    """Score an agent, or a name for ``load_agent``, and write its entry into the folder or ``.json`` file ``out``.

    To enter a method, give a policy for each scenario and training run: a pattern such as ``runs/{scenario}-{run}``
    with the names of the ``runs``, a list of agents, or a dict of agents or lists by scenario. With one run, an entry
    is marked if it is ``learned``, as by default all are but the built-in baselines and controllers.

    ``episodes`` makes a trial that is not ranked. ``training`` may declare ``seconds``, ``steps`` and ``seeds``.
    An episode where the agent raises, or returns NaN, is marked as failed, and its scenario gets no score. A fault
    of ours or of the machine stops the run, which can be resumed. ``version`` and ``wrappers`` are as for ``evaluate``.
    ``suite`` is the version of the suite, by default the newest.
    """
    suite, runs = find_suite(suite), check_runs(runs)
    chosen, version = _named(scenarios or _playable(agent, runs, suite), version, suite)
    most = check_integer("episodes", 10**9 if episodes is None else episodes, 1)
    check_jobs(jobs)  # Before the journal exists.
    contestants = _contestants(agent, runs, settings or {}, chosen, version, wrappers)
    played = [one.played for one in contestants.values() if one.played]
    if learned is None:
        learned = bool(training) or any(counts_as_learned(one["agent"]) for one in played)
    facts: dict[str, Any] = {
        "suite_version": suite.version,
        "name": Path(without_places(label(agent))).name or label(agent) if name is None else name,
        "agent": label(agent),
        "settings": settings or ({} if isinstance(agent, str) else _common_settings(played)),
        "env_version": version,
        "wrappers": _wrapper_names(wrappers),
        "command": command_line(),
        "versions": {"python": platform.python_version()}
        | {key: metadata.version(key) for key in ("wpmec-gym", "numpy", "numba")},
        "machine": _machine(),
        "training": Training(**training or {}),
        "learned": learned,
        "decisions": decisions,
    }
    Entry(**facts)  # Refuses a bad name before the work.
    slug = re.sub(r"[^\w.-]+", "-", facts["name"]).strip("-.")[:60] or "agent"
    path = Path(out) if str(out).endswith(".json") else Path(out, slug + SUFFIX)
    if path.exists():
        raise InputError(f"{path} exists, and an entry is never overwritten: choose another name or folder")
    keys = "suite_version", "agent", "settings", "env_version", "wrappers", "decisions", "versions"
    identity = {key: facts[key] for key in keys}
    identity |= {"number of episodes": most, "choice of scenarios": chosen, "choice of runs": [*contestants]}
    identity["version of the agent"] = [digest(one.agent) for one in contestants.values()]
    with open_journal(path, identity) as journal:
        results: dict[str, dict[str, Result]] = {}
        arrays: dict[str, Any] = {"format_version": DECISIONS_VERSION}
        for (scenario, run), contestant in contestants.items():
            track, part = suite.tracks[scenario], part_name(scenario, run)
            count, where = min(most, len(track.optimum)), (jobs, cluster, part if progress else None)
            episodes_played = play_track(contestant, track, count, decisions, journal / part, *where)
            results.setdefault(run, {})[scenario], arrays[part] = (
                _result(contestant, episodes_played),
                episodes_played["decisions"],
            )
        if decisions:
            write_arrays(decisions_path(path), arrays)
        write_entry(Entry(**facts, results=results.pop("", {}), runs=results), path)
    return path
