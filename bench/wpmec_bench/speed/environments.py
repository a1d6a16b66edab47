"""The environments' steps, beside CartPole's, and on two threads beside one."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from joblib import cpu_count

from wpmec_bench.speed.measurement import Measurement, at_least, at_most, seconds_of
from wpmec_bench.text.numbers import duration
from wpmec_gym.scenarios import env_id


def _stepper(env: Any, length: int) -> Callable[[], float]:
    """Seconds a step, under random actions that are drawn beforehand."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(length)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return lambda: seconds_of(run) / length


def _vector_stepper(name: str, count: int, threads: int = 1) -> Callable[[], float]:
    """The same for each of a vector environment's ``count``. Its step of resets takes time, but is no step."""
    envs: Any = gym.make_vec(name, num_envs=count, num_threads=threads)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    slots = envs.statistics.system.num_slots
    actions = [envs.action_space.sample() for _ in range(slots + 1)]

    def run() -> None:
        for action in actions:
            envs.step(action)

    return lambda: seconds_of(run) / (slots * count)


def _medians(steppers: list[Callable[[], float]]) -> np.ndarray:
    return np.median([[stepper() for stepper in steppers] for _ in range(16)][1:], axis=0)


def steps() -> Iterator[Measurement]:
    ids = "wpmec/Paper-v0", "wpmec/Paper-v1", "wpmec/Sensor-v1", "wpmec/Tdma-v1"
    steppers = [_stepper(gym.make("CartPole-v1"), 10_000)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is out of date")  # Version 0 is timed on purpose.
        steppers += [_stepper(gym.make(name), 2000) for name in ids]
        steppers += [_vector_stepper(name, 1024) for name in ids]
    cartpole, *ours = _medians(steppers)
    kinds = ("One step", ours[:4], 8), ("One step of each of 1,024", ours[4:], 1.5)
    for name, (old, paper, sensor, tdma), limit in kinds:
        for label, seconds in ((name, old), (f"{name} on version 1", paper)):
            detail = f"{duration(seconds)} against {duration(cartpole)}"
            yield at_most(f"{label}, in CartPole steps", seconds / cartpole, "×", limit, detail)
        for label, seconds, peer in (
            ("sensor, in steps on paper", sensor, paper),
            ("tdma, in steps on sensor", tdma, sensor),
        ):
            yield at_most(f"{name} on {label}", seconds / peer, "×", 2, f"{duration(seconds)} against {duration(peer)}")


def threads() -> Iterator[Measurement]:
    if cpu_count() < 2:
        return
    for name in ("paper", "sensor"):
        one, two = _medians([_vector_stepper(env_id(name, 1), 4096, count) for count in (1, 2)])
        yield at_least(f"4,096 of {name} on two threads, faster than on one", two, one, 1.5)
