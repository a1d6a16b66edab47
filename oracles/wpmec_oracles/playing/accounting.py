"""Counting what an episode costs, below any wrapper that could change the count."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from wpmec_gym import InputError, Instance, Schedule, WpmecEnv

PARTS = ("beam_energy", "server_energy", "dropped_bits")  # The keys of a step's info that add up over an episode.


@dataclass(frozen=True, eq=False)
class Episode:
    beam_energy: float  # J
    server_energy: float  # J
    dropped_bits: float
    drop_cost: float  # J/bit
    seconds: float  # that the agent took, over all slots; NaN in a batch
    schedule: Schedule | None = None  # not kept in a batch

    @property
    def energy(self) -> float:
        return self.beam_energy + self.server_energy

    @property
    def cost(self) -> float:
        return self.energy + self.drop_cost * self.dropped_bits


class CostCounter(gym.Wrapper):
    """Plays one given episode, once, whatever options the wrappers above it pass on."""

    def __init__(self, env: WpmecEnv, instance: Instance) -> None:
        super().__init__(env)
        self._base, self._instance, self._played = env, instance, 0
        self._totals: dict[str, Any] = dict.fromkeys(PARTS, 0.0)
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
        for part in PARTS:
            self._totals[part] += result[4].get(part, 0.0)  # Version 0 shows drops only under limits.
        return result

    def episode(self, seconds: float) -> Episode:
        if not self.finished:
            raise InputError(f"wrappers: one of them ended the episode after {self._played} slots, before its last")
        drop_cost = self._instance.drop_cost or 0.0
        return Episode(**self._totals, drop_cost=drop_cost, seconds=seconds, schedule=self._base.schedule)
