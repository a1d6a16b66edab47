"""Agents by name: the built-in ones, folders that training wrote, and users' own code."""

import importlib
import inspect
import os
import sys
from collections.abc import Mapping
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.actor_critic.policies import MlpPolicy, SharedPolicy
from wpmec_agents.common.policy_files import read_policy
from wpmec_agents.common.pretrained import (
    DEFAULT_SCENARIO,
    FLAT_ALGORITHMS,
    GENERAL,
    LEARNED,
    SHARED_ALGORITHMS,
    SHIPPED,
    controller_tunings,
    nearest_scenario,
    split_seed,
)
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
    return LEARNED[name] if name in FLAT_ALGORITHMS else SCENARIOS


def build_policy(algorithm: str, arrays: Mapping[str, np.ndarray], scenario: Scenario | None) -> Any:
    check_choice("algorithm", algorithm, (*SHARED_ALGORITHMS, "neural", *FLAT_ALGORITHMS))
    if algorithm == "neural":
        return NeuralPolicy(arrays, scenario)
    return (SharedPolicy if algorithm in SHARED_ALGORITHMS else MlpPolicy)(algorithm, arrays, scenario)


def load_policy(folder: PathLike) -> Any:
    """The policy in a folder that ``train`` wrote."""
    stored = read_policy(Path(folder))
    with naming(Path(folder)):
        return _labelled(build_policy(*stored), name=os.fspath(folder))


def _labelled(agent: Any, **labels: Any) -> Any:
    """With what ``evaluate`` reads off it. A controller's settings are frozen, and these are none of them."""
    vars(agent).update(labels)
    return agent


def _pretrained(spec: str, made_for: str, settings: dict[str, Any]) -> Any:
    name, seed = split_seed(spec)
    if name in CONTROLLERS:
        agent = CONTROLLERS[name](**controller_tunings()[name][made_for] | settings)
    elif name == "neural":
        own, general = (read_policy(SHIPPED / f"neural-{one}") for one in (made_for, GENERAL))
        agent = NeuralPolicy(*own[1:], fallback=general[1])
    else:
        agent = load_policy(SHIPPED / (f"{name}-{made_for}" + f"@{seed}" * bool(seed)))
    return _labelled(agent, name=spec, made_for=made_for)


def _choose(name: str, settings: dict[str, Any], agent: Any, subject: Any) -> Any:
    """What an agent with no scenario named becomes on ``subject``. What its user has changed since is kept."""
    made_for = nearest_scenario(split_seed(name)[0], subject)
    if made_for == agent.made_for:
        same = copy(agent)
        del vars(same)["_choose"]
        return same
    if name in CONTROLLERS:
        settings = settings | dict(set(agent) - set(_pretrained(name, agent.made_for, settings)))
    return _pretrained(name, made_for, settings)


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


def load_agent(spec: str | os.PathLike[str], scenario: Any = None, **settings: Any) -> Any:
    """An agent for ``evaluate``: a name in ``AGENTS``, a folder that ``train`` wrote, or ``module:name``.

    A built-in agent comes with its tuning or weights for ``scenario``, which may also be an ``Instance``. Where none
    ship, ``borrowed_from`` names those that it takes. Without a ``scenario`` it takes those for whatever it is scored
    on, and has ``paper``'s when you call it yourself. ``settings`` override a controller's, or go to a class named
    by ``module:name``. The "-v1" policies ship with the seeds 0, 1 and 2, as in "sac-v1@2"; the name alone is seed 0.
    """
    return find_agent(spec, scenario, settings)


def find_agent(spec: str | os.PathLike[str], scenario: Any, settings: dict[str, Any]) -> Any:
    """``load_agent``, for settings whose keys a user wrote."""
    name = os.fspath(spec)
    built_in = isinstance(spec, str) and split_seed(name)[0] in AGENTS
    if not built_in and not Path(name).exists():
        if all(part.isidentifier() for part in name.replace(":", ".", 1).split(".")) and ":" in name:
            return _import_agent(name, settings)
        if Path(name).name != name:
            raise InputError(f"the agent's folder {name} does not exist")
        check_choice("agent", name, AGENTS)
    if not built_in and Path(name).suffix == ".zip":
        raise InputError(f"{name} would have to be unpickled: load it in a module of yours, and name it as module:name")
    if settings and not (built_in and name in CONTROLLERS):
        raise InputError(f"{name} takes no settings, got {', '.join(settings)}")
    if not built_in:
        return load_policy(name)
    if name in _BASELINES:
        return _labelled(_BASELINES[name](), name=name)
    if scenario is None:
        return _labelled(_pretrained(name, DEFAULT_SCENARIO, settings), _choose=partial(_choose, name, settings))
    return _pretrained(name, nearest_scenario(split_seed(name)[0], scenario), settings)
