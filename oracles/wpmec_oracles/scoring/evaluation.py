"""Scoring an agent, or several training runs of one method, against the offline optimum."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wpmec_gym import InputError, Instance, Scenario
from wpmec_gym.checks import check_integer
from wpmec_oracles.floor.estimate import known_floor
from wpmec_oracles.playing.accounting import Episode
from wpmec_oracles.playing.setups import Setup
from wpmec_oracles.sampling.reliability import warn_if_unreliable, why_unreliable
from wpmec_oracles.scoring.arguments import Subject, find_subject, prepared, system_of
from wpmec_oracles.scoring.batches import chunks, draw_episodes, episode_range, plan_batches, play_episodes, stream_name
from wpmec_oracles.scoring.optima import Optimum, known_optima, optimum_of, remember
from wpmec_oracles.scoring.report import Report
from wpmec_oracles.scoring.runs import RunsReport
from wpmec_oracles.workers.parallel import parallel_map

_Known = dict[int, Optimum | None]  # A task: the indices of its episodes, with the optima that are known already.
_Rows = list[tuple[tuple[float, ...], Optimum]]


def _row(episode: Episode, instance: Instance) -> tuple[float, ...]:
    spent = episode.beam_energy, episode.server_energy, episode.dropped_bits, episode.drop_cost
    return *spent, episode.seconds, instance.arrivals.sum()


def _play_and_solve(agent: Any, subject: Subject, setup: Setup, name: str, seed: int, known: _Known) -> _Rows:
    instances, episodes = play_episodes(agent, subject, setup, name, seed, list(known))
    return list(zip(map(_row, episodes, instances), map(optimum_of, instances, known.values()), strict=True))


def _only_solve(subject: Subject, name: str, seed: int, known: _Known) -> _Rows:
    instances = draw_episodes(subject, system_of(subject), name, seed, list(known))
    optima = list(map(optimum_of, instances, known.values()))
    episodes = (Episode(best.energy, 0.0, best.dropped_bits, best.drop_cost, 0.0) for best in optima)
    return list(zip(map(_row, episodes, instances), optima, strict=True))


def _report(
    task: Callable[..., _Rows], subject: Subject, batches: list[range], seed: int, played: dict[str, Any], *where: Any
) -> Report:
    """``where`` is the ``jobs``, the ``cluster`` and the progress label."""
    name, system = stream_name(played["split"]), system_of(subject)
    known = known_optima(repr(subject) if isinstance(subject, Scenario) else "", name, check_integer("seed", seed, 0))
    items, rows = [{index: known.get(index) for index in batch} for batch in batches], list[tuple[float, ...]]()
    for results in parallel_map(partial(task, name, seed), items, *where, carried=f"the agent {played['agent']}"):
        for row, optimum in results:
            remember(known, len(rows), optimum)
            rows.append((*row, optimum.energy, optimum.dropped_bits, optimum.drop_cost))
    beam, server, drops, drop_cost, seconds, arrived, optima, optimal_drops, optimal_drop_cost = np.array(rows).T
    by_user = isinstance(system.drop_cost, np.ndarray)
    return Report(
        beam,
        server,
        optima,
        decision_time=float(np.nanmedian(seconds)) / system.num_slots,
        floor=known_floor(subject) if isinstance(subject, Scenario) else None,
        drops=drops,
        optimal_drops=optimal_drops,
        drop_cost=drop_cost if by_user else float(drop_cost[0]),
        arrived_bits=float(arrived.sum()),
        played=played,
        unreliable_reason=why_unreliable(beam + server + drop_cost * drops, subject),
        optimal_drop_cost=optimal_drop_cost if by_user else None,
    )


def _score(agent: Any, setup: Setup, subject: Subject, episodes: int | None, seed: int, *where: Any) -> Report:
    task = partial(_play_and_solve, agent, subject, setup)
    return _report(task, subject, plan_batches(subject, setup, episodes), seed, setup.played, *where)


def optimal_report(
    subject: Subject, episodes: int, seed: int, split: str = "test", jobs: int | None = 1, cluster: str | None = None
) -> Report:
    """The oracle's own report on the episodes that ``evaluate`` plays, which then need not be solved again.

    All its energy stands as ``beam_energies``.
    """
    subject = find_subject(subject, split=split)[0]
    batches = chunks(episode_range(subject, episodes), system_of(subject).num_slots)
    played = {"agent": "optimum", "split": split}
    return replace(_report(partial(_only_solve, subject), subject, batches, seed, played, jobs, cluster), played={})


def evaluate(
    agent: Any,
    scenario: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    instance: Instance | str | os.PathLike[str] | None = None,
    split: str = "test",
    version: int | None = None,
    wrappers: Any = None,
    assumed_scenario: Any = None,
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Report:
    """Play ``episodes`` (500 by default) of a scenario, or one ``instance``, and compare with the optimum.

    ``agent`` is a function of the observation, anything with Stable-Baselines3's ``predict``, or a ``Controller``.
    ``scenario`` is a name, a Gymnasium id, a TOML file or a ``Scenario``. ``keywords`` are the environment's: any
    field of the scenario, and ``observation_mode`` or ``action_mode="physical"`` for a function in SI units.

    The agent is played in the ``version`` of the environment, and through the ``wrappers``, that it was trained
    with. A live SB3 model shows both. Otherwise the version comes from the id or the agent's observation space, or
    is 0, and ``wrappers`` is the training environment, or a list of functions that each wrap an environment.

    The scales of its observations and actions tell the agent the averages of the scenario that it plays. With an
    ``assumed_scenario`` it is told that one's instead, as a policy that does not know where it is deployed.

    The episodes depend only on the scenario, ``seed`` and ``split``. Tune on ``split="validation"``: those
    episodes are others, and on traces they come from the training range.
    ``jobs=None`` sends copies of the agent to every core, and ``cluster`` to a Dask scheduler's workers.
    """
    keywords |= {"instance": instance, "split": split, "version": version, "wrappers": wrappers}
    with prepared([agent], scenario, assumed_scenario=assumed_scenario, **keywords) as (subject, [player]):
        report = _score(*player, subject, episodes, seed, jobs, cluster, "Evaluating" if progress else None)
    warn_if_unreliable("gap", report.unreliable_reason, report.episodes)
    return report


def evaluate_runs(
    agents: Iterable[Any],
    scenario: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: bool = False,
    **keywords: Any,
) -> RunsReport:
    """Score one method by several training runs, with an interval that covers both their seeds and the episodes.

    ``agents`` has one agent for each run. All play the episodes that ``evaluate`` plays with the other arguments, and
    each optimum is solved once. Leave out ``wrappers`` where they differ between runs, as the statistics of
    ``VecNormalize`` do, and give each agent its own as the attribute ``env_wrappers``.
    """
    if isinstance(agents, str | Mapping) or not isinstance(agents, Iterable):
        raise InputError("agents must be a list, with one agent for each training run: for one agent, use evaluate")
    if not (agents := list(agents)):
        raise InputError("agents is empty: give one agent for each training run")
    with prepared(agents, scenario, **keywords) as (subject, players):
        labels = (f"Evaluating run {run + 1} of {len(players)}" if progress else None for run in range(len(players)))
        result = RunsReport(
            tuple(_score(*player, subject, episodes, seed, jobs, cluster, next(labels)) for player in players)
        )
    warn_if_unreliable("gap", result.unreliable_reason, result.episodes)
    return result
