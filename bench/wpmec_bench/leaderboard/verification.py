"""Checking an entry. docs/leaderboard.md says what each check can and cannot prove."""

import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, combinations
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from wpmec_bench.leaderboard.contestants import Contestant, decision_sizes, enter_runs, play_episodes
from wpmec_bench.leaderboard.entries import DECISIONS_VERSION, Entry, Result, decisions_path, part_name, read_entry
from wpmec_bench.leaderboard.suite import Suite, Track, find_suite
from wpmec_bench.runs import label
from wpmec_bench.text.numbers import percent
from wpmec_gym import InputError, WpmecEnv, load_scenario
from wpmec_gym.checks import check_integer, scalar
from wpmec_gym.files import ArrayFile, PathLike, check_version
from wpmec_gym.scenarios import ScenarioSource, draw_from
from wpmec_oracles import solve
from wpmec_oracles.sampling import resampled_ratios, stream
from wpmec_oracles.scoring import chunks
from wpmec_oracles.workers import parallel_map

_SIGMAS = NormalDist().inv_cdf(0.999)  # An honest entry trips a statistical check about once in a thousand.
_REPLAY_TOLERANCE = 1e-4
_REPEATED_EPISODES = 100


@dataclass(frozen=True)
class Finding:
    scenario: str
    check: str
    passed: bool
    message: str


def of_run(run: str, finding: Finding) -> Finding:
    return replace(finding, message=f"run {run}: {finding.message}") if run else finding


def identical_runs(results: Mapping[str, Result]) -> str:
    """The first two runs whose costs differ by rounding at most, in words, or nothing."""
    costs = {run: np.array(result.energies, float) for run, result in results.items()}
    for (first, ours), (second, theirs) in combinations(costs.items(), 2):
        if len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-6, atol=0):
            return f"runs {first} and {second} have identical results"
    return ""


def _log_ratios(energy: np.ndarray, optimum: np.ndarray) -> tuple[float, float]:
    """The logarithm of total energy over total optimum, and its bootstrap standard error."""
    return float(np.log(energy.sum() / optimum.sum())), float(np.log(resampled_ratios(energy, optimum)).std())


def _mean_log(energy: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """The mean logarithm of the episodes' ratios, and its standard error. A few huge energies barely move either."""
    with np.errstate(all="ignore"):
        logs = np.log(energy / reference)
        return float(logs.mean()), float(logs.std() / np.sqrt(len(logs)))


def check_result(result: Result, track: Track) -> Iterator[Finding]:
    """The checks that need only the numbers. Each runs only if those before it passed."""
    finding, energy, count = partial(Finding, track.scenario), np.array(result.energies, float), len(track.optimum)
    if len(energy) != count:
        yield finding("complete", False, f"incomplete: it has {len(energy):,} of {count:,} episodes")
        return
    failed = int(np.isnan(energy).sum())
    yield finding("complete", not failed, f"the agent failed on {failed:,} of {count:,} episodes")
    if failed:
        return
    below = np.flatnonzero(energy < track.lower_bound * (1 - 1e-9))
    first = f", first episode {below[0]}" if len(below) else ""
    yield finding(
        "bound", not len(below), f"{len(below):,} episodes spend less than their certified lower bound{first}"
    )
    if len(below):
        return
    (ratio, error), (low, high) = _log_ratios(energy, track.optimum), np.log1p(track.floor.floor_ci)
    error = min(error, 1.25 * track.scatter / np.sqrt(count))  # Or one wasteful episode would buy any tolerance.
    saw_future = np.log1p(track.floor.floor) - ratio > _SIGMAS * np.hypot(error, (high - low) / 3.92)
    verdict = (
        "is significantly under the floor of {}, so the agent saw the future" if saw_future else "fits the floor of {}"
    )
    yield finding(
        "floor", not saw_future, f"the gap of {percent(np.expm1(ratio))} {verdict.format(percent(track.floor.floor))}"
    )


def replay(path: Path, run: str, result: Result, track: Track) -> Finding:
    finding, claimed = partial(Finding, track.scenario, "replay"), np.array(result.energies, float)
    env, replayed = WpmecEnv(track.scenario, action_mode="physical", version=1), np.zeros(len(claimed))
    slots, sizes = env.statistics.system.num_slots, decision_sizes(env.statistics.system)
    *starts, width = accumulate(sizes.values())
    try:
        file = ArrayFile(decisions_path(path))
        version, decisions = file.load("format_version", part_name(track.scenario, run)).values()
        check_version(scalar("format_version", version), DECISIONS_VERSION)
        if decisions.shape != (shape := (len(claimed), slots, width)):
            raise InputError(f"they have shape {decisions.shape}, not {shape}")
        for index, instance in enumerate(track.instances(range(len(claimed)))):
            env.reset(options={"instance": instance})
            for row in decisions[index]:
                replayed[index] += env.step(dict(zip(sizes, np.split(row, starts), strict=True)))[4]["cost"]
    except InputError as error:
        return finding(False, f"the decisions cannot be replayed: {error}")
    wrong = np.flatnonzero(np.abs(replayed - claimed) > _REPLAY_TOLERANCE * replayed)
    first = (
        f": episode {wrong[0]} claims {claimed[wrong[0]]:.6g} J and costs {replayed[wrong[0]]:.6g} J"
        if len(wrong)
        else ""
    )
    return finding(not len(wrong), f"{len(wrong):,} episodes replay to another energy{first}")


def _play_fresh(contestant: Contestant, seed: int, indices: range) -> np.ndarray:
    source = ScenarioSource(load_scenario(contestant.scenario))
    instances = [draw_from(source, stream("fresh", seed, index)) for index in indices]
    return np.array([play_episodes(contestant, indices, instances)["energy"], [solve(one).cost for one in instances]])


def _rerun(
    contestant: Contestant, result: Result, track: Track, count: int, seed: int, *where: Any
) -> Iterator[Finding]:
    """The same episodes catch invented numbers, and fresh ones an agent that knows the suite by heart."""
    finding, claimed = partial(Finding, track.scenario), np.array(result.energies, float)
    if contestant.refusal:
        yield finding("repeat", False, f"the agent cannot be played: {contestant.refusal}")
        return
    some = np.random.default_rng(seed).permutation(len(claimed))[: min(_REPEATED_EPISODES, count)].tolist()
    again = play_episodes(contestant, some, track.instances(some))["energy"]
    ratio, error = _mean_log(again, claimed[some])
    outcome = "fails" if np.isnan(ratio) else f"spends {percent(np.expm1(ratio))} more than claimed"
    yield finding(
        "repeat",
        bool(ratio <= 1e-3 + _SIGMAS * error),
        f"on {len(some)} of the suite's episodes the agent {outcome}",
    )

    parts = chunks(range(count), load_scenario(track.scenario).num_slots)
    task, carried = partial(_play_fresh, contestant, seed), f"the agent {label(contestant.agent)}"
    energy, optimum = np.hstack(list(parallel_map(task, parts, *where, carried=carried)))
    (fresh, fresh_error), (suite, suite_error) = _log_ratios(energy, optimum), _log_ratios(claimed, track.optimum)
    outcome = (
        "fails" if np.isnan(fresh) else f"has a gap of {percent(np.expm1(fresh))}, against {percent(np.expm1(suite))}"
    )
    suite_error = min(suite_error, fresh_error * np.sqrt(count / len(claimed)))
    (fresh_log, first), (suite_log, second) = _mean_log(energy, optimum), _mean_log(claimed, track.optimum)
    carries_over = bool(
        fresh - suite <= _SIGMAS * np.hypot(fresh_error, suite_error)
        and fresh_log - suite_log <= _SIGMAS * np.hypot(first, second)
    )
    verdict = "" if carries_over else ": the score does not carry over"
    yield finding(
        "fresh episodes", carries_over, f"on {count:,} fresh episodes (seed {seed}) the agent {outcome}{verdict}"
    )


def check_coverage(entry: Entry, suite: Suite) -> Finding:
    finding = partial(Finding, "the suite", "suite version")
    if entry.suite_version != suite.version:
        return finding(False, f"the entry is for suite version {entry.suite_version}, not {suite.version}")
    if strange := [name for name in entry.by_scenario if name not in suite.tracks]:
        return finding(False, f"the suite has no scenario {strange[0]!r}")
    return finding(
        bool(entry.by_scenario), f"the entry covers {len(entry.by_scenario)} of {len(suite.tracks)} scenarios"
    )


def verify_entry(
    path: PathLike,
    agent: Any = None,
    *,
    wrappers: Any = None,
    episodes: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    suite: Suite | int | None = None,
) -> list[Finding]:
    """Every check's outcome. Code runs only if you pass ``agent``: the entry's own ``agent`` is never loaded.

    Nor are its ``wrappers``, so pass those too if it has any. The agent then plays as it did for the entry.
    For an entry with runs, ``agent`` is a pattern or a list, as for ``run_entry``.
    The entry is checked on its own version of the suite, unless ``suite`` demands another.
    """
    entry = read_entry(path)
    suite = find_suite(suite, entry.suite_version)
    if agent is not None and wrappers is None:
        if entry.wrappers:
            raise InputError(f"{path} was played through the wrappers {entry.wrappers!r}: pass them with the agent")
        wrappers = entry.wrappers
    seed = secrets.randbits(62) if seed is None else check_integer("seed", seed, 0)
    findings = [check_coverage(entry, suite)]
    for name, results in entry.by_scenario.items() if findings[0].passed else ():
        track, contestants = suite.tracks[name], {}
        if agent is not None:
            count = check_integer("episodes", len(track.optimum) if episodes is None else episodes, 20, 10**6)
            contestants = enter_runs(agent, [*entry.runs], entry.settings, name, entry.env_version, wrappers)
            if len(contestants) != len(results):
                raise InputError(f"{path} has {len(results)} run(s), but the agent has {len(contestants)}")
        for run, result in results.items():
            checks = list(check_result(result, track))
            if checks[0].passed and entry.decisions:
                checks.append(replay(Path(path), run, result, track))
            if checks[0].passed and contestants:
                where = jobs, cluster, f"Rerunning {part_name(name, run)}" if progress else None
                checks += _rerun(contestants[run], result, track, count, seed, *where)
            findings += [of_run(run, finding) for finding in checks]
        if len(results) > 1:
            same = identical_runs(results)
            findings.append(Finding(name, "distinct runs", not same, same or f"the {len(results)} runs all differ"))
    return findings
