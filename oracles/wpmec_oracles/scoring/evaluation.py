"""Scoring an agent against the offline optimum."""

import os
from functools import partial
from typing import Any

import numpy as np

from wpmec_gym import Instance, Scenario
from wpmec_gym.checks import check_integer
from wpmec_oracles.floor.estimate import known_floor
from wpmec_oracles.playing.setups import Setup
from wpmec_oracles.sampling.reliability import warn_if_unreliable, why_unreliable
from wpmec_oracles.scoring.arguments import prepare, system_of, warn_of_reward
from wpmec_oracles.scoring.batches import plan_batches, play_episodes, stream_name
from wpmec_oracles.scoring.optima import Optimum, known_optima, optimum_of, remember
from wpmec_oracles.scoring.report import Report
from wpmec_oracles.workers.parallel import parallel_map


def _score(
    agent: Any, subject: Scenario | Instance, setup: Setup, name: str, seed: int, known: dict[int, Optimum | None]
) -> list[tuple[tuple[float, ...], Optimum]]:
    """Play the episodes whose indices are the keys of ``known``."""
    instances, episodes = play_episodes(agent, subject, setup, name, seed, list(known))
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
    warn_of_reward(keywords)
    subject, setup = prepare(agent, scenario, **keywords)
    agent = setup.choose(agent)
    floor = known_floor(subject) if isinstance(subject, Scenario) else None
    batches, name, system = plan_batches(subject, setup, episodes), stream_name(split), system_of(subject)
    known = known_optima(repr(subject) if isinstance(subject, Scenario) else "", name, check_integer("seed", seed, 0))
    task, items = (
        partial(_score, agent, subject, setup, name, seed),
        [{i: known.get(i) for i in batch} for batch in batches],
    )
    rows: list[tuple[float, ...]] = []
    label, carried = "Evaluating" if progress else None, f"the agent {setup.played['agent']}"
    for results in parallel_map(task, items, jobs, cluster, label, carried=carried):
        for played, optimum in results:
            remember(known, len(rows), optimum)
            rows.append((*played, optimum.energy, optimum.dropped_bits))
    beam, server, drops, seconds, arrived, optima, optimal_drops = np.array(rows).T
    limited = drops, optimal_drops, system.drop_cost or 0.0, float(arrived.sum())
    reason = why_unreliable(beam + server + limited[2] * drops, subject)
    warn_if_unreliable("gap", reason, len(rows))
    decision_time = float(np.nanmedian(seconds)) / system.num_slots
    return Report(beam, server, optima, decision_time, floor, *limited, setup.played, reason)
