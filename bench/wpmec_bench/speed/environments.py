"""The environments' steps, beside CartPole's."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from wpmec_bench.speed.measurement import Measurement, at_most, seconds_of
from wpmec_bench.text.numbers import duration


def _stepper(env: Any, length: int) -> Callable[[], float]:
    """Seconds a step, and a sub-environment, under random actions that are drawn beforehand."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, count = [env.action_space.sample() for _ in range(length)], getattr(env, "num_envs", 0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not count and (terminated or truncated):
                env.reset()

    # A vector environment spends every eleventh step on resets, which is not counted as a step.
    return lambda: seconds_of(run) / (length * count * 10 / 11 if count else length)


def steps() -> Iterator[Measurement]:
    ids = "wpmec/Paper-v0", "wpmec/Paper-v1", "wpmec/Sensor-v1"
    steppers = [_stepper(gym.make("CartPole-v1"), 10_000)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is out of date")  # Version 0 is timed on purpose.
        steppers += [_stepper(gym.make(name), 2000) for name in ids]
        steppers += [_stepper(gym.make_vec(name, num_envs=1024), 21 if "Sensor" in name else 11) for name in ids]
    cartpole, *ours = np.median([[stepper() for stepper in steppers] for _ in range(16)][1:], axis=0)
    kinds = ("One step", ours[:3], 8), ("One step of each of 1,024", ours[3:], 1.5)
    for name, (old, paper, sensor), limit in kinds:
        for label, seconds in ((name, old), (f"{name} on version 1", paper)):
            detail = f"{duration(seconds)} against {duration(cartpole)}"
            yield at_most(f"{label}, in CartPole steps", seconds / cartpole, "×", limit, detail)
        detail = f"{duration(sensor)} against {duration(paper)}"
        yield at_most(f"{name} on sensor, in steps on paper", sensor / paper, "×", 2, detail)
