"""Finding the trained policy that a run begins with."""

import hashlib
import os
from typing import Any, NamedTuple

import numpy as np

from wpmec_agents.actor_critic.user_features import block_names, feature_count
from wpmec_agents.common.pretrained import GENERAL, SHARED_ALGORITHMS, SHIPPED
from wpmec_agents.neural.format1_rule import Format1Rule
from wpmec_agents.neural.network import network_size
from wpmec_agents.neural.policy import NeuralPolicy
from wpmec_agents.neural.weights import network_for, rule_of
from wpmec_agents.registry import find_agent
from wpmec_gym import InputError, Scenario
from wpmec_gym.files import PathLike

_LEARNING_RATE, _SHARED_LEARNING_RATE = 3e-3, 1e-3  # That of a new network would first undo what this one knows.


class Start(NamedTuple):
    weights: dict[str, np.ndarray]
    settings: dict[str, Any]  # the run's, with the network's size
    description: dict[str, str]


def _shared_start(algorithm: str, start: PathLike, scenario: Scenario) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    if start != algorithm and not os.path.isdir(start):
        raise InputError(f"the policy to start from must be {algorithm} or a run's folder, got {start}")
    policy = find_agent(start, scenario, {})
    if getattr(policy, "algorithm", None) != algorithm:
        raise InputError(f"{start} is not a {algorithm} policy, so {algorithm} cannot start from it")
    width, features = policy.weights["layer0.weight"].shape
    if features != feature_count(len(block_names(scenario.system()))):
        raise InputError(
            f"{start} was trained with another task_deadline or battery_capacity, so it observes otherwise"
        )
    return policy.weights, {"width": width}


def _neural_start(start: PathLike, scenario: Scenario) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    if start not in (GENERAL, "neural") and not os.path.isdir(start):
        raise InputError(f"the policy to start from must be general, neural or a run's folder, got {start}")
    policy = find_agent(SHIPPED / f"neural-{GENERAL}" if start == GENERAL else start, scenario, {})
    if not isinstance(policy, NeuralPolicy):
        raise InputError(f"{start} is not a neural policy, so neural cannot start from it")
    if rule_of(policy.weights) is Format1Rule and (limits := scenario.system().limits()):
        raise InputError(f"{start} has format 1, which knows no {', '.join(limits)}: start from general")
    network = network_for(policy.weights, scenario.system().shares_time)
    return network, dict(zip(("width", "passes"), network_size(network), strict=True))


def find_start(algorithm: str, start: PathLike, scenario: Scenario, settings: dict[str, Any]) -> Start:
    """``start`` is a policy's folder, the algorithm's name for what that agent plays here, or for neural "general"."""
    if algorithm in SHARED_ALGORITHMS:
        stored, size = _shared_start(algorithm, start, scenario)
    elif algorithm == "neural":
        stored, size = _neural_start(start, scenario)
    else:
        raise InputError(f"only neural and the -v1 algorithms can start from a trained policy, not {algorithm}")
    weights = {name: values for name, values in sorted(stored.items()) if name != "format_version"}
    for key, value in size.items():
        if settings.get(key, value) != value:
            raise InputError(f"{key} is {settings[key]}, but {start} has {value}, and fine-tuning keeps the network")
    digest = hashlib.sha256(b"".join(values.tobytes() for values in weights.values())).hexdigest()
    description = {"policy": os.fspath(start), "sha256": digest}
    return Start(
        weights,
        {"learning_rate": _LEARNING_RATE if algorithm == "neural" else _SHARED_LEARNING_RATE} | settings | size,
        description,
    )
