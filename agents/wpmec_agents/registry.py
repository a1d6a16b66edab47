"""Agents by name: the built-in ones, folders that training wrote, and users' own code."""

import importlib
import inspect
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.actor_critic.policies import MlpPolicy, SharedPolicy
from wpmec_agents.common.policy_files import read_policy
from wpmec_agents.common.pretrained import LEARNED, SHARED_ALGORITHMS, SHIPPED, controller_tunings, nearest_scenario
from wpmec_agents.controllers.baselines import Myopic, RandomAgent, Zero
from wpmec_agents.controllers.lyapunov import Lyapunov
from wpmec_agents.controllers.mpc import Mpc, TreeMpc
from wpmec_agents.neural.policy import NeuralPolicy
from wpmec_gym import SCENARIOS, InputError, Scenario
from wpmec_gym.checks import check_choice, unknown
from wpmec_gym.files import PathLike, naming

CONTROLLERS = {"lyapunov": Lyapunov, "mpc": Mpc, "tree-mpc": TreeMpc}
_BASELINES = {"zero": Zero, "random": RandomAgent, "myopic": Myopic}
AGENTS = (*_BASELINES, *CONTROLLERS, *LEARNED)  # The names of the built-in agents, for ``load_agent``.


def supported_scenarios(name: str) -> tuple[str, ...]:
    """The built-in scenarios that an agent plays."""
    return LEARNED.get(name, SCENARIOS)


def build_policy(algorithm: str, arrays: Mapping[str, np.ndarray], scenario: Scenario | None) -> Any:
    check_choice("algorithm", algorithm, (*SHARED_ALGORITHMS, "neural", "ppo", "sac"))
    if algorithm == "neural":
        return NeuralPolicy(arrays, scenario)
    return (SharedPolicy if algorithm in SHARED_ALGORITHMS else MlpPolicy)(algorithm, arrays, scenario)


def load_policy(folder: PathLike) -> Any:
    """The policy in a folder that ``train`` wrote."""
    stored = read_policy(Path(folder))
    with naming(Path(folder)):
        return build_policy(*stored)


def _import_agent(spec: str, settings: dict[str, Any]) -> Any:
    module, _, attribute = spec.partition(":")
    if os.getcwd() not in sys.path:  # A console script does not look in the working folder.
        sys.path.append(os.getcwd())
    try:
        found: Any = importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import the agent {spec}: {error}") from None
    for part in attribute.split("."):
        if not hasattr(found, part):
            raise unknown(f"name in {module}", part, (name for name in dir(found) if not name.startswith("_")))
        found = getattr(found, part)
    if isinstance(found, type):
        try:
            inspect.signature(found).bind(**settings)
        except TypeError as error:
            raise InputError(f"the settings do not fit {spec}: {error}") from None
        return found(**settings)
    if settings:
        raise InputError(f"{spec} is not a class, so it takes no settings")
    return found


def load_agent(spec: str | os.PathLike[str], scenario: Any = "paper", **settings: Any) -> Any:
    """An agent for ``evaluate``: a name in ``AGENTS``, a folder that ``train`` wrote, or ``module:name``.

    A built-in agent comes with its tuning or weights for ``scenario``, which may also be an ``Instance``. Where none
    ship, ``borrowed_from`` names those that it takes. ``settings`` override a controller's, or go to a class named
    by ``module:name``.
    """
    return find_agent(spec, scenario, settings)


def find_agent(spec: str | os.PathLike[str], scenario: Any, settings: dict[str, Any]) -> Any:
    """``load_agent``, for settings whose keys a user wrote."""
    name = os.fspath(spec)
    built_in = isinstance(spec, str) and name in AGENTS
    if built_in and name in CONTROLLERS:
        tuned = controller_tunings()[name][nearest_scenario(name, scenario)]
        return CONTROLLERS[name](**tuned | settings)
    if not built_in and not Path(name).exists():
        if all(part.isidentifier() for part in name.replace(":", ".", 1).split(".")) and ":" in name:
            return _import_agent(name, settings)
        if Path(name).name != name:
            raise InputError(f"the agent's folder {name} does not exist")
        check_choice("agent", name, AGENTS)
    if not built_in and Path(name).suffix == ".zip":
        raise InputError(f"{name} would have to be unpickled: load it in a module of yours, and name it as module:name")
    if settings:
        raise InputError(f"{name} takes no settings, got {', '.join(settings)}")
    if built_in and name in _BASELINES:
        return _BASELINES[name]()
    return load_policy(SHIPPED / f"{name}-{nearest_scenario(name, scenario)}" if built_in else name)
