"""Playing any agent, or the oracle, through version 1's action box, and keeping what was really played."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wpmec_bench.datasets.players import Clairvoyant, Follower
from wpmec_gym import Instance, WpmecEnv
from wpmec_gym.environments import write_action
from wpmec_oracles import Controller, solve
from wpmec_oracles.playing import Setup, play
from wpmec_oracles.sampling import stream

SEEDS_APART = 2**32  # Episode i of a dataset is that of reset(seed=seed·SEEDS_APART + i).


class Recording(NamedTuple):
    """One episode. Observations and infos have a row more than the others, from the reset."""

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    infos: dict[str, np.ndarray]
    facts: dict[str, Any]  # seed, cost, optimal_cost and lower_bound
    projection: tuple[float, float] | None  # the cost of the agent's own play, and of that in the box, with no noise


class _Recorder(WpmecEnv):
    """Version 1's environment. If ``physical``, it takes such actions and projects them into its box."""

    def __init__(self, physical: bool, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._physical = physical
        self.shake(0.0, 0)

    def shake(self, noise: float, seed: int) -> None:
        """Set the next episode's noise, from a stream apart from that of ``reset(seed=seed)``."""
        self._noise, self._jitter = noise, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = super().reset(seed=seed, options=options)
        self.observations, self.infos = [observation.copy()], [dict(info)]
        self.actions: list[np.ndarray] = []
        self.rewards: list[float] = []
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        wanted = np.empty(self.action_space.shape or ())
        write_action(self.encode_action(action) if self._physical else action, False, wanted)
        if np.isfinite(wanted).all():  # Clipping would hide an infinity, which the environment is to refuse.
            wanted = (wanted.clip(-1, 1) + self._noise * self._jitter.standard_normal(wanted.shape)).clip(-1, 1)
        self.actions.append(wanted.astype(np.float32))
        result = observation, reward, _, _, info = super().step(self.actions[-1])
        self.observations.append(observation.copy())
        self.rewards.append(reward)
        self.infos.append(dict(info))
        return result


@dataclass(frozen=True)
class Collector:
    """It can be sent to another process. Without an ``agent`` the player is the oracle."""

    agent: Any
    setup: Setup
    keywords: dict[str, Any]  # of the dataset's environment
    seed: int
    noise: float
    compared: int  # how many of the first episodes measure the projection

    @property
    def in_box(self) -> bool:
        """Whether the agent plays the dataset's own spaces, so that there is nothing to project."""
        keywords = self.setup.keywords
        return keywords["version"] == 1 and keywords["action_mode"] == keywords["observation_mode"] == "default"

    @property
    def closed_loop(self) -> bool:
        """Whether the player can decide in the dataset's environment. Any other plays its own, and is followed."""
        controls = self.agent is None or isinstance(self.agent, Controller)
        return self.in_box or (controls and not self.setup.stack.wrappers)

    def __call__(self, indices: range) -> list[Recording]:
        recorder = _Recorder(not self.in_box, **self.keywords)
        guide = WpmecEnv(**self.keywords, action_mode="physical")
        own = self.setup.env()
        return [self._record(index, recorder, own, guide) for index in indices]

    def _play(self, agent: Any, env: WpmecEnv, instance: Instance, index: int) -> Any:
        wrapped = (self.setup.stack,) if agent is self.agent else ()
        return play(agent, env, instance, stream("agent", self.seed, index), *wrapped)

    def _record(self, index: int, recorder: _Recorder, own: WpmecEnv, guide: WpmecEnv) -> Recording:
        seed, compare = self.seed * SEEDS_APART + index, index < self.compared and not self.in_box
        guide.reset(seed=seed)
        instance = guide.instance
        player = Clairvoyant(instance) if self.agent is None else self.agent
        unprojected = optimum = solve(instance)
        if self.agent is not None and (compare or not self.closed_loop):
            unprojected = self._play(self.agent, own, instance, index)
        if not self.closed_loop:
            player = Follower(guide, instance, unprojected.schedule)

        def cost_with(noise: float) -> float:
            recorder.shake(noise, seed)
            return self._play(player, recorder, instance, index).cost

        quiet = cost_with(0.0) if compare and self.noise else None
        cost = cost_with(self.noise)
        return Recording(
            np.array(recorder.observations),
            np.array(recorder.actions),
            np.array(recorder.rewards),
            {key: np.array([info[key] for info in recorder.infos]) for key in recorder.infos[0]},
            {"seed": seed, "cost": cost, "optimal_cost": optimum.cost, "lower_bound": optimum.lower_bound},
            (unprojected.cost, cost if quiet is None else quiet) if compare else None,
        )
