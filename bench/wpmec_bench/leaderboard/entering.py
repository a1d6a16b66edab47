"""Scoring an agent on the suite. Finished runs of episodes are kept on disk, so a killed run resumes."""

import hashlib
import json
import os
import platform
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from inspect import isclass, isroutine
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.registry import AGENTS, supported_scenarios
from wpmec_bench.leaderboard.contestants import Contestant, enter, play_episodes
from wpmec_bench.leaderboard.entries import (
    DECISIONS_VERSION,
    SUFFIX,
    Entry,
    Result,
    Training,
    decisions_path,
    write_entry,
)
from wpmec_bench.leaderboard.suite import Suite, Track, find_suite
from wpmec_gym import InputError, load_scenario
from wpmec_gym.checks import Settings, check_choice, check_integer
from wpmec_gym.environments import env_keywords
from wpmec_gym.files import ArrayFile, PathLike, command_line, locked, read_document, write_arrays, write_text
from wpmec_oracles.scoring import chunks
from wpmec_oracles.workers import check_jobs, parallel_map

_JOURNAL_VERSION = 1
_FAILURES_KEPT = 10
_PARTS = ("energy", "seconds", "error", "decisions")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*:\s*(.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor() or platform.machine()}, {os.cpu_count()} cores"


def _digest(agent: Any) -> str:
    """A hash of the agent's weights or module, so that a run is not resumed with another agent."""
    if not isinstance(agent, str) or agent in AGENTS:
        return ""
    source = (
        Path(agent, "policy.npz")
        if Path(agent).is_dir()
        else getattr(sys.modules[agent.partition(":")[0]], "__file__", None)
    )
    return hashlib.sha256(Path(source).read_bytes()).hexdigest() if source else ""


@contextmanager
def _journal(entry: Path, identity: dict[str, Any]) -> Iterator[Path]:
    """The folder that holds a run's finished parts. It goes once the entry is written."""
    folder = entry.with_name(f"{entry.name}.unfinished")
    with locked(folder):
        if (folder / "run.json").exists():
            stored = read_document(folder / "run.json", _JOURNAL_VERSION)
            if changed := [key for key, value in json.loads(json.dumps(identity)).items() if stored.get(key) != value]:
                raise InputError(f"{folder} holds an unfinished run with another {changed[0]}: match it, or delete it")
        write_text(folder / "run.json", json.dumps({"format_version": _JOURNAL_VERSION} | identity))
        yield folder
    shutil.rmtree(folder)


def _play_part(contestant: Contestant, track: Track, keep_decisions: bool, indices: range) -> dict[str, np.ndarray]:
    return play_episodes(contestant, indices, track.instances(indices), keep_decisions)


def _check_same_agent(contestant: Contestant, track: Track, index: int, file: Path) -> None:
    """Play a stored episode again, as no hash covers an object or the files that a module loads.

    An agent with randomness of its own cannot be recognised, and passes.
    """
    first, second = play_episodes(contestant, [index] * 2, track.instances([index] * 2))["energy"]
    same = partial(np.isclose, rtol=1e-4, atol=0, equal_nan=True)
    if same(first, second) and not same(first, ArrayFile(file).load("energy")["energy"][0]):
        raise InputError(f"{file.parent} holds an unfinished run of an agent that plays differently: delete it")


def _play_track(
    contestant: Contestant, track: Track, count: int, keep_decisions: bool, journal: Path, *where: Any
) -> dict:
    files = {
        part: journal / f"{track.scenario}-{part.start}.npz"
        for part in chunks(range(count), load_scenario(track.scenario).num_slots)
    }
    missing = [part for part, file in files.items() if not file.exists()]
    if stored := next((part for part in files if part not in missing), None):
        _check_same_agent(contestant, track, stored.start, files[stored])
    results = parallel_map(partial(_play_part, contestant, track, keep_decisions), missing, *where)
    for result, part in zip(results, missing, strict=True):
        write_arrays(files[part], result)
    parts = [ArrayFile(file).load(*_PARTS) for file in files.values()]
    return {key: np.concatenate([part[key] for part in parts]) for key in _PARTS}


def _result(played: dict[str, np.ndarray]) -> Result:
    failed = np.isnan(played["energy"])
    return Result(
        energies=[
            None if bad else float(f"{energy:.10g}") for energy, bad in zip(played["energy"], failed, strict=True)
        ],
        failures={index: str(played["error"][index]) for index in np.flatnonzero(failed)[:_FAILURES_KEPT].tolist()},
        decision_time=0.0 if failed.all() else float(f"{np.nanmedian(played['seconds']):.4g}"),
    )


def _named(scenarios: Sequence[str], version: int | None, suite: Suite) -> tuple[list[str], int | None]:
    """The names of scenarios that may be given as ids, and the one version that those ask for."""
    names = []
    for scenario in scenarios:
        keywords = env_keywords(scenario, version=version)
        name, version = keywords.pop("scenario"), keywords.pop("version", None)
        check_choice("scenario", scenario if keywords or name is None else name, suite.tracks)
        names.append(name)
    return list(dict.fromkeys(names)), version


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

    ``episodes`` makes a trial that is not ranked. ``training`` may declare ``seconds``, ``steps`` and ``seeds``.
    An episode where the agent raises, or returns NaN, is marked as failed, and its scenario gets no score. A fault
    of ours or of the machine stops the run, which can be resumed. ``version`` and ``wrappers`` are as for ``evaluate``.
    ``suite`` is the version of the suite, by default the newest.
    """
    suite, agent = find_suite(suite), str(Path(agent).absolute()) if isinstance(agent, os.PathLike) else agent
    label = agent if isinstance(agent, str) else getattr(agent, "__name__", type(agent).__name__)
    playable = [key for key in suite.tracks if key in supported_scenarios(label)]
    chosen, version = _named(scenarios or playable, version, suite)
    most = check_integer("episodes", 10**9 if episodes is None else episodes, 1)
    check_jobs(jobs)  # Before the journal exists.
    if settings and not isinstance(agent, str):
        raise InputError("settings go with an agent's name: an object would ignore them")
    contestants = [enter(agent, settings or {}, scenario, version, wrappers) for scenario in chosen]
    if contestants and all(one.refusal for one in contestants):  # One that fits only some sizes fails on the others.
        raise InputError(contestants[0].refusal)
    facts: dict[str, Any] = {
        "suite_version": suite.version,
        "name": Path(label).name or label if name is None else name,
        "agent": label,
        "settings": agent.model_dump(mode="json") if isinstance(agent, Settings) else settings or {},
        "env_version": version,
        "wrappers": _wrapper_names(wrappers),
        "command": command_line(),
        "versions": {"python": platform.python_version()}
        | {key: metadata.version(key) for key in ("wpmec-gym", "numpy", "numba")},
        "machine": _machine(),
        "training": Training(**training or {}),
        "decisions": decisions,
    }
    Entry(**facts, results={})  # Refuses a bad name before the work.
    slug = re.sub(r"[^\w.-]+", "-", facts["name"]).strip("-.")[:60] or "agent"
    path = Path(out) if str(out).endswith(".json") else Path(out, slug + SUFFIX)
    if path.exists():
        raise InputError(f"{path} exists, and an entry is never overwritten: choose another name or folder")
    keys = "suite_version", "agent", "settings", "env_version", "wrappers", "decisions", "versions"
    identity = {key: facts[key] for key in keys}
    identity |= {"number of episodes": most, "choice of scenarios": chosen, "version of the agent": _digest(agent)}
    with _journal(path, identity) as journal:
        played = {}
        for scenario, contestant in zip(chosen, contestants, strict=True):
            track, where = suite.tracks[scenario], (jobs, cluster, scenario if progress else None)
            played[scenario] = _play_track(contestant, track, min(most, len(track.optimum)), decisions, journal, *where)
        if decisions:
            arrays = {scenario: result["decisions"] for scenario, result in played.items()}
            write_arrays(decisions_path(path), {**arrays, "format_version": DECISIONS_VERSION})
        write_entry(Entry(**facts, results={scenario: _result(result) for scenario, result in played.items()}), path)
    return path
