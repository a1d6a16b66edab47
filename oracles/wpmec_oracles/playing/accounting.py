"""Counting what an episode costs, below any wrapper that could change the count."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from wpmec_gym import InputError, Instance, Schedule, System, WpmecEnv


@dataclass(frozen=True, eq=False)
class Episode:
    beam_energy: float  # J
    server_energy: float  # J
    dropped_bits: float
    drop_cost: float  # J/bit, in the mean if the users have their own
    seconds: float  # that the agent took, over all slots; NaN in a batch
    schedule: Schedule | None = None  # not kept in a batch

    @property
    def energy(self) -> float:
        return self.beam_energy + self.server_energy

    @property
    def cost(self) -> float:
        return self.energy + self.drop_cost * self.dropped_bits


def parts_of(info: Mapping[str, Any]) -> np.ndarray:
    """What adds up over an episode: the beam's and the server's joules, the dropped bits, and the joules for those.

    Version 0 shows drops only under limits.
    """
    energy = info["energy"]
    drops = info.get("dropped_bits", 0 * energy), info.get("cost", energy) - energy
    return np.array([info["beam_energy"], info["server_energy"], *drops])


def finished_episode(system: System, totals: np.ndarray, seconds: float, schedule: Schedule | None = None) -> Episode:
    beam, server, dropped, charge = totals.tolist()
    return Episode(beam, server, dropped, system.mean_drop_cost(charge, dropped), seconds, schedule)


class CostCounter(gym.Wrapper):
    """Plays one given episode, once, whatever options the wrappers above it pass on."""

    def __init__(self, env: WpmecEnv, instance: Instance) -> None:
        super().__init__(env)
        self._base, self._instance, self._played = env, instance, 0
        self._totals = np.zeros(4)
        self._first: Any = None

    @property
    def finished(self) -> bool:
        return self._played == self._instance.system.num_slots

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self._played and not self.finished:
            raise InputError("wrappers: one of them restarted the episode, which is played only once")
        if self.finished:  # A wrapper that resets by itself. The finished episode stays, to be read.
            return self._first
        self._first = self._base.reset(seed=seed, options={"instance": self._instance})
        return self._first

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        result = self._base.step(action)
        self._played += 1
        self._totals += parts_of(result[4])
        return result

    def episode(self, seconds: float) -> Episode:
        if not self.finished:
            raise InputError(f"wrappers: one of them ended the episode after {self._played} slots, before its last")
        return finished_episode(self._instance.system, self._totals, seconds, self._base.schedule)
