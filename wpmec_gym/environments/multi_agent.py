"""The way to the PettingZoo environment, which loads PettingZoo only when it is asked for."""

from typing import TYPE_CHECKING, Any

from wpmec_gym.checks.errors import InputError, WpmecError
from wpmec_gym.environments.env import WpmecEnv
from wpmec_gym.environments.ids import env_keywords

if TYPE_CHECKING:
    from wpmec_gym.environments.pettingzoo_env import WpmecParallelEnv

_FIXED: dict[str, Any] = {"version": 1, "action_mode": "default", "observation_mode": "default"}


def parallel_env(scenario: Any = None, *, server: bool = True, **fields: Any) -> "WpmecParallelEnv":
    """A PettingZoo parallel environment with the agents ``user_0``, ``user_1`` and so on, and ``server``.

    A user sees its own entry of each of version 1's blocks and then the clock, and chooses its pace, split and bid.
    The server sees its backlog, the clock and the spending so far, and chooses its pace. All get the same reward.
    ``state()`` is the whole observation, and ``single`` is the ``WpmecEnv`` underneath.

    ``scenario`` is a name, a ``-v1`` id, a TOML file or a ``Scenario``. ``fields`` are its fields, or ``reward``,
    ``render_mode``, ``instance`` or ``assumed_scenario``.
    With ``server=False`` the server keeps its even pace and is no agent, which
    suits libraries that need all agents to have the same spaces.
    """
    try:
        from wpmec_gym.environments.pettingzoo_env import WpmecParallelEnv
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "pettingzoo":
            raise
        advice = 'run pip install ".[multi-agent]" in the wpmec-gym folder'
        raise WpmecError(f'parallel_env needs the extra "multi-agent": {advice}') from None
    if not isinstance(server, bool):
        raise InputError(f"server must be True or False, got {server!r}")
    keywords = _FIXED | env_keywords(scenario, **fields)
    for key, value in _FIXED.items():
        if keywords[key] != value:
            raise InputError(f"{key} is {keywords[key]!r}, but a team plays only the default spaces of a -v1 id")
    return WpmecParallelEnv(WpmecEnv(**keywords), server)
