"""Reading the wrappers off an environment that an agent was trained on, which is never stepped or changed.

Stable-Baselines3's classes are recognised by name, so that scoring never imports torch.
"""

import inspect
import math
import re
import warnings
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, VectorEnv, VectorRewardWrapper
from gymnasium.wrappers import NormalizeObservation, TransformObservation, vector

from wpmec_gym import InputError, WpmecEnv, WpmecVectorEnv
from wpmec_oracles.playing.wrappers import Filter, Stack, Wrapper, layers, spaces_of

# These change neither observations nor actions.
_HARMLESS = frozenset(
    {"OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics", "DictInfoToList"}
    | {"RenderCollection", "RecordVideo", "HumanRendering", "NormalizeReward", "TransformReward", "ClipReward"}
    | {"Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "OptimalityGap", "RegretReward"}
)


def is_sb3_env(value: Any) -> bool:
    return hasattr(type(value), "step_wait") and hasattr(type(value), "env_method")


def is_env(value: Any) -> bool:
    return isinstance(value, gym.Env | VectorEnv) or is_sb3_env(value)


def live_env(agent: Any) -> Any:
    """The environment that a Stable-Baselines3 model holds, if any."""
    env = agent.get_env() if callable(getattr(agent, "get_env", None)) else None
    return env if is_env(env) else None


def _harmless(layer: Any) -> bool:
    return type(layer).__name__ in _HARMLESS or isinstance(layer, gym.RewardWrapper | VectorRewardWrapper)


def _refusal(name: str, why: str) -> InputError:
    return InputError(
        f"the agent was trained through {name}, which {why}: pass wrappers=[...] with Gymnasium wrappers that "
        "do the same, or wrappers=[] if neither observations nor actions were changed"
    )


class _Copy:
    """A Gymnasium wrapper as it is now, to be put on other environments."""

    def __init__(self, wrapper: Any) -> None:
        name, self._below, self._base = type(wrapper).__name__, object(), object()
        if any(map(_holds_an_environment, vars(wrapper).values())):
            raise _refusal(name, "has a function that refers to an environment of its own")
        stand_ins = {id(wrapper.env): self._below, id(getattr(wrapper.env, "unwrapped", wrapper.env)): self._base}
        try:
            self._wrapper = deepcopy(wrapper, stand_ins)
        except (TypeError, RuntimeError) as error:
            raise _refusal(name, f"cannot be copied ({error})") from None

    def __call__(self, env: gym.Env) -> gym.Env:
        wrapper = deepcopy(self._wrapper, {id(self._below): env, id(self._base): env.unwrapped})
        wrapper.env = env
        return wrapper


def _holds_an_environment(value: Any) -> bool:
    """A copy of such a function would go on reading the training environment. Gymnasium's own read only spaces."""
    if not inspect.isfunction(value) or value.__module__.startswith("gymnasium."):
        return False
    seen = inspect.getclosurevars(value)
    return any(map(is_env, [*seen.nonlocals.values(), *seen.globals.values(), *(value.__defaults__ or ())]))


def _normalised(statistics: Any, epsilon: float, env: gym.Env) -> gym.Env:
    wrapper: Any = NormalizeObservation(env, epsilon)
    wrapper.obs_rms = statistics
    return wrapper


def _as_one_row(function: Any, observation: np.ndarray) -> np.ndarray:
    return function(observation[None])[0]


def _for_one_env(layer: Any) -> Wrapper:
    """The single environment's wrapper that does what one of Gymnasium's vector wrappers does."""
    if isinstance(layer, vector.VectorizeTransformAction | vector.VectorizeTransformObservation):
        return _Copy(layer.wrapper)
    if type(layer) is vector.NormalizeObservation:
        return partial(_normalised, deepcopy(layer.obs_rms), layer.epsilon)
    if type(layer) is vector.TransformObservation and isinstance(layer.env.observation_space, gym.spaces.Box):
        function = partial(_as_one_row, layer.func)
        return partial(TransformObservation, func=function, observation_space=layer.single_observation_space)
    raise _refusal(type(layer).__name__, "works only on a vector environment")


def _in_another_process(ask: Any, inner: Any, copy: bool) -> Stack:
    """Only the wrappers' names can be had from there. ``ask`` calls a method of the first environment."""
    try:
        text = ask("__str__")  # <Wrapper<Env instance>>, or <Wrapper<Env<id>>>
        version = ask("get_wrapper_attr", "version") if ask("has_wrapper_attr", "encode_action") else None
    except (OSError, EOFError, gym.error.ClosedEnvironmentError):
        if copy:
            message = "the agent's environments are closed, so their wrappers are unknown: pass wrappers="
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return Stack(inner=inner)
    if not copy:
        return Stack(version=version)
    for name in re.findall(r"<(\w+)", text)[: -1 if " instance>" in text else -2]:
        if name not in _HARMLESS:
            raise _refusal(name, "is in another process")
    return Stack(inner=inner, version=version)


def _read_gymnasium(env: Any, copy: bool) -> Stack:
    found = [layer for layer in layers(env) if copy and not _harmless(layer)][::-1]
    base = env.unwrapped
    if isinstance(base, AsyncVectorEnv):
        stack = _in_another_process(lambda *call: base.call(*call)[0], spaces_of(base, "single_"), copy)
    elif hasattr(base, "envs"):
        stack = _read_gymnasium(base.envs[0], copy)
    else:
        inner = spaces_of(base, "single_" if isinstance(base, VectorEnv) else "")
        stack = Stack(inner=inner, version=base.version if isinstance(base, WpmecEnv | WpmecVectorEnv) else None)
        if copy and isinstance(base, WpmecEnv) and type(base).step is not WpmecEnv.step:
            message = (
                f"the agent was trained in {type(base).__name__}, and is played without that class's step: pass "
                "wrappers=[...] that do the same, or wrappers=[] if it changes neither observations nor actions"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    made = (_Copy(layer) if isinstance(layer, gym.Wrapper) else _for_one_env(layer) for layer in found)
    return replace(stack, wrappers=(*stack.wrappers, *made))


def _through(function: Any, observation: Any, memory: list) -> Any:
    return function(observation)


def _stacked(count: int, axis: int, observation: np.ndarray, frames: list) -> np.ndarray:
    frames[:] = [*(frames or [np.zeros_like(observation)] * count)[1:], observation]
    return np.concatenate(frames, axis)


def _as_filter(layer: Any) -> Filter | None:
    kind = type(layer).step_wait.__qualname__.partition(".")[0]  # Also of a subclass that steps as its parent does.
    name = type(layer).__name__
    if kind == "VecNormalize":
        function = partial(_through, layer.normalize_obs)  # This leaves the statistics as they are.
        if not layer.norm_obs:
            return Filter(name, function, rewards_only=True)
        seen = min(
            one.count for one in (layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms])
        )
        return Filter(name, function, samples=seen if layer.training or seen < 1 else math.inf)
    if kind == "VecFrameStack" and isinstance(layer.observation_space, gym.spaces.Box):
        frames, first_axis = layer.stacked_obs, -len(layer.observation_space.shape)
        return Filter(name, partial(_stacked, frames.n_stack, first_axis if frames.channels_first else -1))
    return None


def _read_sb3(env: Any, copy: bool) -> Stack:
    if "venv" in vars(env):  # A wrapper. One that was just unpickled has nothing under it.
        stack = Stack(inner=spaces_of(env)) if env.venv is None else _read_sb3(env.venv, copy)
        if found := _as_filter(env):
            middle = stack.middle or {"observation": (env if env.venv is None else env.venv).observation_space}
            return replace(stack, filters=(*stack.filters, found), middle=middle)
        if copy and not _harmless(env):
            raise _refusal(type(env).__name__, "works only on a vector environment")
        return stack
    if hasattr(env, "remotes"):
        return _in_another_process(lambda *call: env.env_method(*call, indices=0)[0], spaces_of(env), copy)
    below = env.envs[0] if hasattr(env, "envs") else getattr(env, "env", None)
    return _read_gymnasium(below, copy) if isinstance(below, gym.Env | VectorEnv) else Stack(inner=spaces_of(env))


def read_stack(env: Any, copy: bool = True) -> Stack:
    """What an environment puts between itself and its agent. Of several sub-environments, the first counts.

    Without ``copy``, that is only the filters and the version: the caller has wrappers for the rest.
    """
    stack = _read_sb3(env, copy) if is_sb3_env(env) else _read_gymnasium(env, copy)
    if not copy:
        return replace(stack, inner={})
    return replace(stack, outer=spaces_of(env, "single_" if isinstance(env, VectorEnv) else ""))
