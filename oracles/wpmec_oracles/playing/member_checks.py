"""Whether a policy can be a member of a team: it must have seen and done in training what it sees and does there."""

import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from wpmec_gym import InputError
from wpmec_oracles.playing.normalisation import check_raw, read_clock
from wpmec_oracles.playing.training_env import live_env
from wpmec_oracles.playing.wrappers import spaces_of

_ADVICE = (
    "pass a function that prepares the observation as in training, calls the policy, and treats its action likewise"
)
_INNER = "venv", "vec_envs", "envs", "par_env", "aec_env", "env"  # In SB3, SuperSuit, PettingZoo and Gymnasium.
_PLAIN = "pettingzoo.", "wpmec_gym."  # The modules of the environment itself, and of what only converts it.


def _layers(env: Any) -> Iterator[Any]:
    """Outermost first. Of several sub-environments, the first counts."""
    while env is not None:
        yield env
        attributes = getattr(env, "__dict__", {})
        env = next((attributes[name] for name in _INNER if name in attributes), None)
        env = env[0] if isinstance(env, list) else env


def _is_ours(layer: Any) -> bool:
    """Whether it is ``parallel_env``, wrapped or not. PettingZoo may not be installed, so its class goes by name."""
    return any(kind.__name__ == "ParallelEnv" for kind in type(layer).__mro__) and hasattr(layer.unwrapped, "single")


def _plays_as_unwrapped(env: Any) -> bool:
    """Try a copy of a wrapped ``parallel_env``, as SuperSuit has one class for harmless wrappers and for others.

    Padding makes no difference, as it is cut off.
    """
    wrapped, bare, rng = deepcopy(env), deepcopy(env.unwrapped), np.random.default_rng(0)
    seen, own = wrapped.reset(seed=0)[0], bare.reset(seed=0)[0]
    while bare.agents:
        spaces = {name: wrapped.action_space(name) for name in own}
        if not (wrapped.agents and all(isinstance(space, gym.spaces.Box) for space in spaces.values())):
            return False
        if not all(np.allclose(np.ravel(seen[name])[: len(own[name])], own[name], atol=1e-5) for name in own):
            return False
        actions = {name: rng.uniform(-1, 1, space.shape).astype(np.float32) for name, space in spaces.items()}
        seen = wrapped.step(deepcopy(actions))[0]
        own = bare.step({name: action[: bare.action_space(name).shape[0]] for name, action in actions.items()})[0]
    return True


def check_training(name: str, policy: Any) -> None:
    """Refuse a live model whose environment has wrappers that change what it sees or does."""
    found = list(_layers(live_env(policy)))
    parallel = next(filter(_is_ours, found), None)
    changing = [layer for layer in found if isinstance(layer, gym.ActionWrapper | gym.ObservationWrapper)]
    if parallel is not None and parallel is not parallel.unwrapped and not _plays_as_unwrapped(parallel):
        changing = [layer for layer in _layers(parallel) if not type(layer).__module__.startswith(_PLAIN)] or [parallel]
    if changing:
        names = ", ".join(type(layer).__name__ for layer in changing)
        raise InputError(f"{name}: the model was trained through {names}, which a team does not apply: {_ADVICE}")
    if found and {"remotes", "pipes"} & set(vars(found[-1])):
        message = (
            f"{name}: the model's environments are in other processes, which hide their wrappers: if any, {_ADVICE}"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=4)


def _clock(row: np.ndarray) -> tuple[int, int] | None:
    """A user's ends its observation. A model that the users share may have seen the server's too, padded."""
    return read_clock(row, len(row) - 2) or read_clock(row, 1)


def check_member(name: str, policy: Any, observations: gym.Space, actions: gym.Space) -> None:
    ours = {"observation": observations, "action": actions}
    for kind, space in spaces_of(policy).items():
        if space != ours[kind]:
            raise InputError(f"{name}: the policy's {kind}s are {space}, not {ours[kind]}: {_ADVICE}")
    rewards_only = any(vars(layer).get("norm_obs") is False for layer in _layers(live_env(policy)))
    try:
        check_raw(policy, observations, _clock, _ADVICE, vouched=rewards_only)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
