"""Agents' decisions, and what scoring costs beside the oracle's solves, which it cannot do without."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import SyncVectorEnv
from joblib import cpu_count

from wpmec_agents import load_agent
from wpmec_bench.speed.measurement import Measurement, at_least, at_most, seconds_of
from wpmec_bench.text.numbers import duration
from wpmec_gym import WpmecEnv, WpmecVectorEnv, draw_instance
from wpmec_gym.scenarios import env_id
from wpmec_oracles import RegretReward, VectorRegretReward, evaluate, solve
from wpmec_oracles.sampling import stream
from wpmec_oracles.scoring import known_optima

_DECISION_EPISODES = {"paper": 15, "drain": 15, "shared-band": 15, "near-far": 15, "bursty": 3, "large": 1}


class ScoringTimes(NamedTuple):
    """Seconds of CPU time for all the episodes."""

    solves: float
    first: float  # of ``evaluate``
    again: float  # of ``evaluate`` on the same episodes


def _cpu_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def time_scoring(scenario: str = "paper", episodes: int = 500, rounds: int = 5) -> ScoringTimes:
    """Medians for SB3's default PPO, on one thread. This needs the extra ``train``."""
    import gymnasium as gym
    import torch
    from stable_baselines3 import PPO

    model, threads = PPO("MlpPolicy", gym.make(env_id(scenario, 1)), seed=0, device="cpu"), torch.get_num_threads()
    instances, rows = [draw_instance(scenario, stream("evaluation", 0, index)) for index in range(episodes)], []
    torch.set_num_threads(1)
    try:
        evaluate(model, scenario, 10)  # Loads the kernels.
        for _ in range(rounds):
            known_optima.cache_clear()
            solves = _cpu_seconds(lambda: [solve(instance).energy for instance in instances])
            rows.append([solves, *(_cpu_seconds(evaluate, model, scenario, episodes) for _ in range(2))])
    finally:
        torch.set_num_threads(threads)
    return ScoringTimes(*np.median(rows, axis=0).tolist())


def decisions() -> Iterator[Measurement]:
    """The scenario where the neural policy's lead is smallest."""
    times = {
        scenario: [
            evaluate(load_agent(name, scenario), scenario, episodes).decision_time for name in ("neural", "tree-mpc")
        ]
        for scenario, episodes in _DECISION_EPISODES.items()
    }
    scenario, (ours, peer) = min(times.items(), key=lambda item: item[1][1] / item[1][0])
    yield at_least("neural's least lead over tree-mpc", ours, peer, 10, f", on {scenario}")


def scoring() -> Iterator[Measurement]:
    if not find_spec("stable_baselines3"):
        return
    for scenario in ("paper", "drain"):
        times = time_scoring(scenario, rounds=3)
        detail = f"{times.again / times.solves:.2f}× when repeated"
        yield at_most(f"Scoring an SB3 model on {scenario} / its solves", times.first / times.solves, "×", 1.5, detail)


def _episode_seconds(envs: Any, slots: int) -> float:
    """For each step of each environment, with the reset's share."""
    actions = np.random.default_rng(0).normal(0, 0.3, (slots, *envs.action_space.shape))
    return seconds_of(lambda: [envs.reset(seed=0), *map(envs.step, actions)]) / (slots * envs.num_envs)


def _with_regret(scenario: str) -> RegretReward:
    return RegretReward(WpmecEnv(scenario, version=1))


def regret(count: int = 32) -> Iterator[Measurement]:
    """The native regret reward, beside the wrapper on each of as many single environments."""
    for scenario in ("paper", "sensor"):
        threads = range(1, min(cpu_count(), 2) + 1)
        natives = [WpmecVectorEnv(count, scenario, version=1, num_threads=number) for number in threads]
        kinds = SyncVectorEnv([partial(_with_regret, scenario)] * count), *map(VectorRegretReward, natives)
        slots = natives[0].statistics.system.num_slots
        wrapper, *ours = np.median([[_episode_seconds(envs, slots) for envs in kinds] for _ in range(4)][1:], axis=0)
        for number, seconds in zip(threads, ours, strict=True):
            name = f"A step's regret on {scenario} and {number} thread(s), faster than the wrapper's"
            yield Measurement(name, float(wrapper / seconds), "×", f"{duration(seconds)} against {duration(wrapper)}")
