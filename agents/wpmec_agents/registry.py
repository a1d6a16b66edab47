"""Agents by name: the built-in ones, folders that training wrote, and users' own code."""

import importlib
import inspect
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.baselines import Myopic, RandomAgent, Zero
from wpmec_agents.lyapunov import Lyapunov
from wpmec_agents.policies import SHARED_ALGORITHMS, load_policy
from wpmec_agents.predictive import Mpc, TreeMpc
from wpmec_gym import SCENARIOS, InputError, Instance, Statistics, load_scenario
from wpmec_gym.checks import check_choice, unknown
from wpmec_gym.scenarios import ScenarioSource, built_in_name, first_slot_statistics

SHIPPED = Path(__file__).parent / "shipped"
CONTROLLERS = {"lyapunov": Lyapunov, "mpc": Mpc, "tree-mpc": TreeMpc}
_BASELINES = {"zero": Zero, "random": RandomAgent, "myopic": Myopic}
_LEARNED = {"ppo": SCENARIOS, "sac": ("paper", "drain", "shared-band"), "neural": SCENARIOS}
_LEARNED |= dict.fromkeys(SHARED_ALGORITHMS, SCENARIOS)
AGENTS = (*_BASELINES, *CONTROLLERS, *_LEARNED)


def supported_scenarios(name: str) -> tuple[str, ...]:
    """The built-in scenarios that an agent plays."""
    return _LEARNED.get(name, SCENARIOS)


def _traits(statistics: Statistics) -> np.ndarray:
    """What makes scenarios call for different behaviour, weighted by how much."""
    system = statistics.system
    exponent = np.log1p(system.offload_rate * statistics.arrivals.mean())
    sizes = np.log([system.num_users, system.num_slots])
    return np.array(
        [10.0 * statistics.last_slot_arrivals, 2 * exponent, np.log(statistics.downlink_gain).std(), *sizes]
    )


def nearest_scenario(name: str, target: Any) -> str:
    """The built-in scenario whose tuning or weights an agent uses on a scenario or an instance."""
    choices = supported_scenarios(name)
    if isinstance(target, Instance):
        statistics = first_slot_statistics(target)
    else:
        scenario = load_scenario(target)
        if exact := built_in_name(scenario):
            if exact not in choices:
                raise InputError(f"no {name} policy ships for {exact}, only for {', '.join(choices)}: train one")
            return exact
        statistics = ScenarioSource(scenario).statistics
    known = {choice: ScenarioSource(load_scenario(choice)).statistics for choice in choices}
    if name in ("ppo", "sac"):  # Their weights fit one number of users.
        known = {key: value for key, value in known.items() if len(value.arrivals) == len(statistics.arrivals)} or known
    return min(known, key=lambda choice: np.abs(_traits(known[choice]) - _traits(statistics)).sum())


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

    A built-in agent comes with the tuning or weights of the built-in scenario nearest to ``scenario``, which
    may also be an ``Instance``. ``settings`` override a controller's, or go to a class named by ``module:name``.
    """
    return find_agent(spec, scenario, settings)


def find_agent(spec: str | os.PathLike[str], scenario: Any, settings: dict[str, Any]) -> Any:
    """``load_agent``, for settings whose keys a user wrote."""
    name = os.fspath(spec)
    built_in = isinstance(spec, str) and name in AGENTS
    if built_in and name in CONTROLLERS:
        tuned = json.loads((SHIPPED / "controllers.json").read_text())[name][nearest_scenario(name, scenario)]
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
