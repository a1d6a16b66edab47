"""What stands between an agent and the environment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import NormalizeObservation

from wpmec_gym import InputError

Spaces = dict[str, gym.Space]  # under "action" and "observation"
Wrapper = Callable[[gym.Env], gym.Env]


def spaces_of(holder: Any, prefix: str = "") -> Spaces:
    """The spaces that an agent or an environment declares."""
    found = {kind: getattr(holder, f"{prefix}{kind}_space", None) for kind in ("action", "observation")}
    return {kind: space for kind, space in found.items() if isinstance(space, gym.Space)}


def layers(env: Any) -> Iterator[Any]:
    """The Gymnasium wrappers of a single or a vector environment, outermost first."""
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield env
        env = env.env


@dataclass(frozen=True)
class Filter:
    """What one of Stable-Baselines3's vector wrappers does to observations."""

    name: str
    function: Callable[[Any, list], Any]  # of an observation or a batch of them, and a list that lasts the episode
    rewards_only: bool = False  # a VecNormalize that was told to leave observations alone
    samples: float = 0.0  # that a VecNormalize has seen; infinite once they are frozen, as training may have added none

    @property
    def normalises(self) -> bool:
        """One that has seen nothing has a mean of zero and a variance of one."""
        return self.samples >= 1


@dataclass(frozen=True)
class Stack:
    """Gymnasium wrappers and then filters of the observation, each innermost first."""

    wrappers: tuple[Wrapper, ...] = ()
    filters: tuple[Filter, ...] = ()
    inner: Spaces = field(default_factory=dict)  # of the environment that they were found on, if any
    middle: Spaces = field(default_factory=dict)  # that the filters took there
    outer: Spaces = field(default_factory=dict)  # that they showed to the agent there
    version: int | None = None  # of that environment

    def wrap(self, env: gym.Env) -> gym.Env:
        """New wrappers around ``env``, so that no episode depends on the one before."""
        outer = env
        for wrapper in self.wrappers:
            outer = wrapper(outer)
            if not isinstance(outer, gym.Env) or outer.unwrapped is not env.unwrapped:
                raise InputError("wrappers: each must take an environment and return that one, wrapped")
        for layer in layers(outer):
            if isinstance(layer, NormalizeObservation):
                if layer.obs_rms.count < 1:
                    raise InputError(
                        "wrappers: a new NormalizeObservation lacks the statistics of training: "
                        "pass the training environment itself as wrappers=, or set the wrapper's obs_rms"
                    )
                layer.update_running_mean = False
        return outer

    def facts(self, env: gym.Env) -> dict[str, Any]:
        """Its part of ``Report.played``."""
        found = list(layers(self.wrap(env)))[::-1]
        names = [type(layer).__name__ for layer in found] + [one.name for one in self.filters]
        normalised = any(isinstance(layer, NormalizeObservation) for layer in found)
        return {"wrappers": names, "normalized": normalised or any(one.normalises for one in self.filters)}

    def observer(self, normalise: bool = True) -> Callable[[Any], Any]:
        """The filters as one function, good for one episode or one batch of them."""
        filters: list[tuple[Filter, list]] = [(one, []) for one in self.filters if normalise or not one.normalises]

        def observe(observation: Any) -> Any:
            for one, memory in filters:
                observation = one.function(observation, memory)
            return observation

        return observe
