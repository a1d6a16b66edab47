"""Playing any kind of agent through episodes. It gets observations and statistics, never the instance."""

import inspect
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wpmec_gym import Instance, Schedule, WpmecEnv, WpmecVectorEnv
from wpmec_oracles.playing.accounting import CostCounter, Episode, finished_episode, parts_of
from wpmec_oracles.playing.setups import Controller, find_setup, library_of
from wpmec_oracles.playing.wrappers import Stack

_BARE = Stack()


def make_env(agent: Any, scenario: Any = None, instance: Instance | None = None) -> WpmecEnv:
    """The environment of an agent that needs no wrappers."""
    return find_setup(agent, scenario if instance is None else instance, wrappers=()).env()


def _takes(function: Any, keyword: str) -> bool:
    try:
        inspect.signature(function).bind_partial(**{keyword: None})
    except (TypeError, ValueError):
        return False
    return True


def decider(agent: Any, env: Any, episodes: int) -> Callable[[Any], Any]:
    if isinstance(agent, Controller):
        return lambda observation: agent.act(env.state)
    if not hasattr(agent, "predict"):
        return agent
    keywords: dict[str, Any] = {"deterministic": True} if _takes(agent.predict, "deterministic") else {}
    only_batches = library_of(agent) == "d3rlpy"

    def predict(observation: Any) -> Any:
        if only_batches and np.ndim(observation) == 1:
            return agent.predict(observation[None], **keywords)[0]
        result = agent.predict(observation, **keywords)
        if not isinstance(result, tuple):
            return result
        if result[1] is not None:  # a recurrent policy
            keywords.update(state=result[1], episode_start=np.zeros(episodes, bool))
        return result[0]

    return predict


def play(agent: Any, env: WpmecEnv, instance: Instance, rng: np.random.Generator, stack: Stack = _BARE) -> Episode:
    """One episode. Any agent that has ``begin`` is told of its start, and that counts as its time."""
    counter = CostCounter(env, instance)
    outer, observe = stack.wrap(counter), stack.observer()
    observation, _ = outer.reset(seed=int(rng.integers(2**63)) if stack.wrappers else None)
    decide, started = decider(agent, env, 1), time.perf_counter()
    if hasattr(agent, "begin"):
        agent.begin(env.statistics, rng)
    seconds, terminated, truncated = time.perf_counter() - started, False, False
    while not (counter.finished or terminated or truncated):
        started = time.perf_counter()
        action = decide(observe(observation))
        seconds += time.perf_counter() - started
        observation, _, terminated, truncated, _ = outer.step(action)
    return counter.episode(seconds)


def play_batch(
    agent: Any, envs: WpmecVectorEnv, instances: Sequence[Instance], rng: np.random.Generator, stack: Stack
) -> list[Episode]:
    """``play`` for an agent that decides for all the episodes at once, and is told once of their start."""
    observations, _ = envs.reset(seed=0, options={"instances": instances})
    decide, observe = decider(agent, envs, len(instances)), stack.observer()
    if hasattr(agent, "begin"):
        agent.begin(envs.statistics, rng)
    system, totals = envs.statistics.system, np.zeros(())
    for _ in range(system.num_slots):
        observations, *_, info = envs.step(decide(observe(observations)))
        totals = totals + parts_of(info)
    return [finished_episode(system, row, np.nan) for row in totals.T]


def schedule_actions(instance: Instance, schedule: Schedule) -> list[dict[str, Any]]:
    """The physical actions, one a slot, that play a schedule. Its beams are matched or beaten."""
    system = instance.system
    time = system.sending_time(schedule.offload_bits, schedule.offload_time)
    harvest = system.harvested_energy(instance.downlink, schedule.covariance, system.charging_share(time))
    parts = {"local_bits": schedule.local_bits, "offload_bits": schedule.offload_bits}
    parts |= {"beam_power": np.maximum(harvest / system.slot_duration, 0), "server_bits": schedule.server_bits[:, None]}
    parts |= {"offload_time": time} if system.shares_time else {}
    return [dict(zip(parts, slot, strict=True)) for slot in zip(*parts.values(), strict=True)]
