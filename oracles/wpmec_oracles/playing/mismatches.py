"""Whether an agent's spaces are an environment's, and if not, the likely cause."""

import math

import numpy as np
from gymnasium import Space, spaces

from wpmec_gym import WpmecEnv
from wpmec_gym.environments import VERSIONS, observation_space
from wpmec_oracles.playing.wrappers import Spaces

_PASS = "pass the training environment, or a list of its wrappers, as wrappers="


def _same(theirs: Space, ours: Space) -> bool:
    """Equal but for the type of the numbers."""
    if isinstance(theirs, spaces.Dict) and isinstance(ours, spaces.Dict):
        return set(theirs) == set(ours) and all(_same(theirs[key], ours[key]) for key in ours)
    if isinstance(theirs, spaces.Box) and isinstance(ours, spaces.Box):
        bounds = [theirs.low, theirs.high], [ours.low, ours.high]
        return theirs.shape == ours.shape and bool(np.allclose(*bounds, rtol=1e-6, atol=0))
    return theirs == ours


def _describe(space: Space) -> str:
    if isinstance(space, spaces.Box):
        return f"of shape {space.shape} in [{space.low.min():g}, {space.high.max():g}]"
    return f"a dict of {', '.join(space)}" if isinstance(space, spaces.Dict) else str(space)


def _frames(shape: tuple[int, ...], size: int) -> int:
    """How many observations of ``size`` numbers fill this shape, side by side or in rows. Zero if none do."""
    return math.prod(shape) // size if shape and shape[-1] % size == 0 else 0


def _observation_cause(shape: tuple[int, ...], env: WpmecEnv) -> str | None:
    system = env.statistics.system
    sizes = {version: spaces.flatdim(observation_space(system, "default", version)) for version in VERSIONS}
    for version, size in sizes.items():
        if shape == (size,):
            return f"they are version {version}'s, so pass a -v{version} id, or the scenario's name"
    if shape == (spaces.flatdim(observation_space(system, "physical")),):
        return 'they are physical ones, flattened: pass observation_mode="physical" and wrappers=[FlattenObservation]'
    for version, size in sizes.items():
        if count := _frames(shape, size):
            return f"they are {count} of version {version}'s, stacked: {_PASS}"
    return None


def _cause(kind: str, theirs: Space, ours: Space, env: WpmecEnv) -> str:
    users = env.statistics.system.num_users
    if isinstance(theirs, spaces.Box) and theirs.shape == ours.shape:
        return f"they were {'rescaled' if kind == 'action' else 'normalised or rescaled'} or clipped: {_PASS}"
    if isinstance(theirs, spaces.Box) and kind == "observation" and (cause := _observation_cause(theirs.shape, env)):
        return cause
    if isinstance(theirs, spaces.Box) and kind == "action" and len(theirs.shape) == 1:
        made_for, rest = divmod(theirs.shape[0] - 1, 3)
        if not rest and made_for not in (0, users):
            return f"it was made for {made_for} users, and {users} users need {(3 * users + 1,)}"
    return f"if a wrapper changed them, {_PASS}"


def mismatch(theirs: Spaces, ours: Spaces, env: WpmecEnv) -> str | None:
    """What keeps an agent with the spaces ``theirs`` from playing ``env``, which shows it ``ours``."""
    for kind, space in theirs.items():
        mine = ours[kind]
        if _same(space, mine):
            continue
        if isinstance(space, spaces.Dict) and isinstance(mine, spaces.Dict) and set(space) == set(mine):
            key, system = next(key for key in mine if not _same(space[key], mine[key])), env.statistics.system
            sizes = f"{system.num_users} users and {system.num_antennas} antennas"
            return f"the agent's {key} is {_describe(space[key])}, but {sizes} need it {_describe(mine[key])}"
        cause = _cause(kind, space, mine, env)
        return f"the agent's {kind}s are {_describe(space)}, but the environment's are {_describe(mine)}: {cause}"
    return None
