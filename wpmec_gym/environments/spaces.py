"""The environments' spaces, and the checks that turn an action into rows for the kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from wpmec_gym.checks.arrays import require
from wpmec_gym.checks.errors import InputError, check_choice
from wpmec_gym.environments.kernels.observations import LIMIT, observation_size
from wpmec_gym.model.system import System
from wpmec_gym.scenarios.scales import deadline_slots, limit_features

ACTION_KEYS = ("local_bits", "offload_bits", "beam_power", "server_bits")
TIME_KEY = "offload_time"  # A further key under time sharing, which may be left out.
MODES = ("default", "physical")
REWARDS = ("energy", "log")  # The defaults of version 0 and 1.
VERSIONS = (0, 1)


class PhysicalAction(dict[str, Any]):
    """An action in SI units that an environment plays whatever its ``action_mode``. It is for wrappers."""


def _physical(shape: tuple[int, ...], low: float = 0.0) -> spaces.Box:
    return spaces.Box(low, np.inf, shape, np.float64)


def action_space(system: System, mode: str) -> spaces.Space:
    users = system.num_users
    if mode == "default":
        return spaces.Box(-1.0, 1.0, (3 * users + 1,), np.float32)
    keys = (*ACTION_KEYS, TIME_KEY) if system.shares_time else ACTION_KEYS
    return spaces.Dict({key: _physical((1 if key == "server_bits" else users,)) for key in keys})


def observation_space(system: System, mode: str, version: int = 0) -> spaces.Space:
    users = system.num_users
    if mode == "default":
        return spaces.Box(-LIMIT, LIMIT, (observation_size(users, version, limit_features(system)),), np.float32)
    return spaces.Dict(
        {"downlink": _physical((users, system.num_antennas, 2), -np.inf)}
        | {key: _physical((users,)) for key in ("uplink_gain", "arrivals", "queue", "battery")}
        | {key: _physical((1,)) for key in ("backlog", "slots_left", "energy_spent")}
        | ({"due": _physical((deadline_slots(system), users))} if system.task_deadline else {})
    )


def _numbers(field: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{field} must be an array of shape {shape}, but its rows differ in length") from None
    if array.dtype.kind not in "fiu":
        hint = ' (a dict needs action_mode="physical")' if isinstance(value, Mapping) else ""
        raise InputError(f"{field} must hold real numbers, got {type(value).__name__} of {array.dtype}{hint}")
    if array.shape != shape and not (shape[-1] == 1 and array.shape == shape[:-1]):
        raise InputError(f"{field} has shape {array.shape}, but must have shape {shape}")
    return array


def write_action(action: Any, physical: bool, out: np.ndarray, times: np.ndarray | None = None) -> None:
    """Copy an action into ``out``, which is (3·users + 1,) or has a batch axis before that.

    ``times`` gets any ``offload_time``, and is None without time sharing.
    """
    if not physical:
        out[...] = _numbers("the action", action, out.shape)
        return
    if not isinstance(action, Mapping):
        raise InputError(f"a physical action is a dict of {', '.join(ACTION_KEYS)}, got {type(action).__name__}")
    for key in action:
        if key != TIME_KEY:
            check_choice("action key", key, ACTION_KEYS if times is None else (*ACTION_KEYS, TIME_KEY))
        elif times is None:
            raise InputError(f"{key} needs time sharing, but none of tdma, half_duplex and circuit_power is set")
        else:
            times[...] = _numbers(key, action[key], times.shape).reshape(times.shape)
            require(key, times, np.isfinite(times), "finite")
    users = out.shape[-1] // 3
    for part, key in enumerate(ACTION_KEYS):
        if key not in action:
            raise InputError(f"the action lacks {key!r}")
        target = out[..., part * users : (part + 1) * users]
        target[...] = _numbers(key, action[key], target.shape).reshape(target.shape)


def not_finite(rows: np.ndarray, physical: bool) -> InputError:
    """The error for the first NaN or infinity in a batch of action rows."""
    row, column = np.argwhere(~np.isfinite(rows))[0]
    part, user = divmod(column, rows.shape[1] // 3)
    name = f"{ACTION_KEYS[part]}[{user}]" if physical else f"action[{column}]"
    where = f" of environment {row}" if len(rows) > 1 else ""
    value = "NaN" if np.isnan(rows[row, column]) else "infinite"
    return InputError(f"{name}{where} is {value}: an action must be finite")
