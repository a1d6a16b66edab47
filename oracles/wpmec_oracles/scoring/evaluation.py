"""Scoring an agent against the offline optimum."""

import os
from functools import partial
from typing import Any

import numpy as np

from wpmec_gym import Instance, Scenario, System
from wpmec_gym.checks import check_integer
from wpmec_gym.scenarios import ScenarioSource
from wpmec_oracles.floor.estimate import known_floor
from wpmec_oracles.playing.episodes import play, play_batch
from wpmec_oracles.playing.setups import Setup
from wpmec_oracles.sampling.drawing import draw_many
from wpmec_oracles.sampling.streams import stream
from wpmec_oracles.scoring.optima import Optimum, known_optima, optimum_of, remember
from wpmec_oracles.scoring.report import Report
from wpmec_oracles.scoring.subjects import prepare, system_of
from wpmec_oracles.workers.parallel import parallel_map

MAX_EPISODES = 10_000_000
_TIMED_EPISODES = 3  # Played alone also by an agent that takes batches, for the time of a single decision.
_BATCH_EPISODES, _BATCH_NUMBERS = 512, 2**20


def _instances(
    subject: Scenario | Instance, system: System, name: str, seed: int, indices: list[int]
) -> list[Instance]:
    if isinstance(subject, Instance):
        return [subject] * len(indices)
    return draw_many(ScenarioSource(subject), [stream(name, seed, index) for index in indices], system)


def _score(
    agent: Any, subject: Scenario | Instance, setup: Setup, name: str, seed: int, known: dict[int, Optimum | None]
) -> list[tuple[tuple[float, ...], Optimum]]:
    """Play the episodes whose indices are the keys of ``known``."""
    indices = list(known)
    alone = sum(index < _TIMED_EPISODES or not setup.batched for index in indices)
    instances, episodes = [], []
    if alone:
        env = setup.env()
        instances += _instances(subject, env.statistics.system, name, seed, indices[:alone])
        for index, instance in zip(indices, instances, strict=False):
            episodes.append(play(agent, env, instance, stream("agent", seed, index), setup.stack))
    if rest := indices[alone:]:
        envs = setup.vector_env(len(rest))
        instances += _instances(subject, envs.statistics.system, name, seed, rest)
        episodes += play_batch(agent, envs, instances[alone:], stream("agent", seed, rest[0]), setup.stack)
    optima = map(optimum_of, instances, known.values())
    rows = (
        (played.beam_energy, played.server_energy, played.dropped_bits, played.seconds, instance.arrivals.sum())
        for played, instance in zip(episodes, instances, strict=True)
    )
    return list(zip(rows, optima, strict=True))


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

    The episodes depend only on the scenario, ``seed`` and ``split``. Tune on ``split="validation"``: those
    episodes are others, and on traces they come from the training range.
    ``jobs=None`` sends copies of the agent to every core, and ``cluster`` to a Dask scheduler's workers.
    """
    keywords |= {"instance": instance, "split": split, "version": version, "wrappers": wrappers}
    subject, setup = prepare(agent, scenario, **keywords)
    floor, default = (known_floor(subject), 500) if isinstance(subject, Scenario) else (None, 1)
    count = check_integer("episodes", default if episodes is None else episodes, 1, MAX_EPISODES)
    name, system = "evaluation" if split == "test" else "validation", system_of(subject)
    known = known_optima(repr(subject) if isinstance(subject, Scenario) else "", name, check_integer("seed", seed, 0))
    parts = _batches(range(count), system) if setup.batched else chunks(range(count), system.num_slots)
    task, items = (
        partial(_score, agent, subject, setup, name, seed),
        [{i: known.get(i) for i in part} for part in parts],
    )
    rows: list[tuple[float, ...]] = []
    for results in parallel_map(task, items, jobs, cluster, "Evaluating" if progress else None):
        for played, optimum in results:
            remember(known, len(rows), optimum)
            rows.append((*played, optimum.energy, optimum.dropped_bits))
    beam, server, drops, seconds, arrived, optima, optimal_drops = np.array(rows).T
    limited = drops, optimal_drops, system.drop_cost or 0.0, float(arrived.sum())
    return Report(beam, server, optima, float(np.nanmedian(seconds)) / system.num_slots, floor, *limited)


def _runs(indices: range, size: int) -> list[range]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def chunks(indices: range, slots: int) -> list[range]:
    """Runs of episodes that are worth a task each."""
    return _runs(indices, max(250 // slots, 1))


def _batches(indices: range, system: System) -> list[range]:
    """Runs that are long enough to spread the cost of calling an agent, and small in memory."""
    numbers = system.num_slots * system.num_antennas * (3 * system.num_users + system.num_antennas)
    return _runs(indices, min(max(_BATCH_NUMBERS // numbers, 1), _BATCH_EPISODES))
