"""Whether a Stable-Baselines3 model was trained on normalised observations, which its spaces do not show.

A model, and its file, keep two observations:

- ``_last_obs`` is the last one that the policy saw. ``load(path, env=)`` and ``set_env`` erase it.
- ``_last_original_obs`` is never normalised. An on-policy model has one only under ``VecNormalize``, also where that
  normalised rewards alone. An off-policy model always has one: of its last step under ``VecNormalize``, and of the
  step before otherwise.

Both are read by their clock: the entries that count the slots left, whose raw values are known exactly.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from wpmec_gym import InputError, WpmecEnv
from wpmec_oracles.playing.wrappers import Stack

Clock = Callable[[np.ndarray], tuple[int, int] | None]  # A flat observation's slots left and in all, if it is raw.

_PASS_STATISTICS = "pass VecNormalize.load(path, envs) as wrappers="


def read_clock(row: np.ndarray, at: int) -> tuple[int, int] | None:
    """A default observation has 2·left/slots − 1 at this index, and then 2/left."""
    share, inverse = row[at : at + 2].tolist()
    if not (-1 < share <= 1 and 0 < inverse <= 2):
        return None
    left, slots = round(2 / inverse), round(4 / inverse / (share + 1))
    exact = math.isclose(inverse, 2 / left, rel_tol=3e-7) and math.isclose(share, 2 * left / slots - 1, abs_tol=3e-7)
    return (left, slots) if exact else None


def _read_physical_clock(row: np.ndarray, at: int, first: np.ndarray, low: np.ndarray) -> tuple[int, int] | None:
    """``norm_obs_keys`` may spare the clock. But then stocks turn negative, or channels grow to order one."""
    largest = max(30 * np.abs(first[np.isinf(low)]).max(initial=0.0), 0.2)
    raw = ((row >= low) | (first < low)).all() and (np.abs(row[np.isinf(low)]) <= largest).all()
    return (int(row[at]), int(first[at])) if raw and row[at] >= 1 and row[at].is_integer() else None


def _flat(observations: Any, space: spaces.Space) -> np.ndarray:
    """One observation or a batch of them, as rows."""
    if isinstance(observations, Mapping) and isinstance(space, spaces.Dict):
        return np.hstack([_flat(observations[key], part) for key, part in space.items()])
    return np.asarray(observations, float).reshape(-1, math.prod(space.shape or ()))


def _find_clock(space: spaces.Space, env: WpmecEnv, stack: Stack) -> Clock | None:
    """Where the clock lies in what the wrappers show, unless they change its values. Stacked, the newest counts."""
    first = _flat(stack.observer(normalise=False)(stack.wrap(env).reset(seed=0)[0]), space)[0]
    slots = env.statistics.system.num_slots
    if not isinstance(env.observation_space, spaces.Dict):
        found = [at for at in np.flatnonzero(first[:-1] == 1).tolist() if read_clock(first, at) == (slots, slots)]
        return partial(read_clock, at=found[-1]) if found else None
    low, found = getattr(spaces.flatten_space(space), "low", np.empty(0)), np.flatnonzero(first == slots).tolist()
    return (
        partial(_read_physical_clock, at=found[-1], first=first, low=low) if found and len(low) == len(first) else None
    )


def _under_vec_normalize(model: Any, space: spaces.Space, clock: Clock | None) -> bool | None:
    """What ``_last_original_obs`` tells, if anything."""
    original = getattr(model, "_last_original_obs", None)
    if original is None or not hasattr(model, "replay_buffer"):
        return original is not None
    rows = _flat(original, space)
    if not (time := clock and clock(rows[0])):
        return None
    # Not num_timesteps, which is a step ahead in a model that a callback saved.
    stored = round((1 - model._current_progress_remaining) * model._total_timesteps)
    # Training that went on may have reset the environments or not.
    lags = {((stored - start) // len(rows) + time[0]) % time[1] for start in (0, model._num_timesteps_at_start)}
    same_step, step_before = 0 in lags, 1 % time[1] in lags
    return None if same_step == step_before else same_step


def check_raw(model: Any, space: spaces.Space, clock: Clock | None, advice: str, vouched: bool = False) -> None:
    """Refuse to show raw observations to a model that may need others. ``vouched`` settles what is unclear."""
    last = getattr(model, "_last_obs", None)
    if last is not None and clock:
        if not all(map(clock, _flat(last, space))):
            raise InputError(f"the model was trained on normalised observations, and lacks their statistics: {advice}")
        return
    under = False if vouched else _under_vec_normalize(model, space, clock)
    if under and clock:
        raise InputError(
            f"the model was trained under VecNormalize. If that normalised its observations, {advice}. "
            "If it normalised only rewards, load the model without env=, which erases the proof of that"
        )
    if under or (under is None and last is None):
        message = f"the model does not show whether VecNormalize normalised its observations: if it did, {advice}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def check_normalisation(model: Any, env: WpmecEnv, stack: Stack) -> None:
    """Refuse a stack that normalises otherwise than the model's training did."""
    last, space = getattr(model, "_last_obs", None), getattr(model, "observation_space", None)
    if not isinstance(space, spaces.Space) or (last is None and getattr(model, "_last_original_obs", None) is None):
        return
    clock, normalisers = _find_clock(space, env, stack), [one for one in stack.filters if one.normalises]
    if not normalisers:
        return check_raw(model, space, clock, _PASS_STATISTICS, vouched=any(one.rewards_only for one in stack.filters))
    steps = getattr(model, "num_timesteps", 0) - getattr(model, "_num_timesteps_at_start", 0)
    if (seen := min(one.samples for one in normalisers)) < steps / 2:
        raise InputError(
            f"this VecNormalize has seen {seen:.0f} observations, and the model {steps}, so its statistics are not "
            f"those of training: {_PASS_STATISTICS}"
        )
    if last is not None and clock and all(map(clock, _flat(last, space))):
        raise InputError(
            "the model was trained on raw observations, which this VecNormalize would normalise: "
            "leave it out, or set its norm_obs to False"
        )
