"""Which rule a policy's weights are for, and which network of theirs plays a system.

A policy has one network. The general one has a second for time sharing, whose names begin with ``SECOND``.
"""

from collections.abc import Mapping

import numpy as np

from wpmec_agents.neural.decision_rule import DecisionRule, TimeSharingRule
from wpmec_agents.neural.format1_rule import Format1Rule
from wpmec_agents.neural.network import network_size
from wpmec_gym import InputError

AnyRule = DecisionRule | Format1Rule
Arrays = Mapping[str, np.ndarray]
SECOND = "time_sharing."


def array_shapes(rule: type[AnyRule], width: int, passes: int) -> dict[str, tuple[int, ...]]:
    layers = rule.layer_shapes(width, passes).items()
    return {f"{name}.{part}": shape[:axes] for name, shape in layers for part, axes in (("weight", 2), ("bias", 1))}


def rule_reading(first_weight: np.ndarray | None) -> type[AnyRule]:
    """The rule whose features a network's first layer reads."""
    for rule in (Format1Rule, TimeSharingRule):
        if np.shape(first_weight)[1:] == rule.layer_shapes(1, 1)["pass0.read"][1:]:  # type: ignore[arg-type]
            return rule
    return DecisionRule


def rule_of(arrays: Arrays) -> type[AnyRule]:
    """The rule that some weights are for. They must have all its layers."""
    rule = rule_reading(arrays.get("pass0.read.weight"))
    for name, shape in array_shapes(rule, *network_size(arrays)).items():
        if name not in arrays or arrays[name].shape != shape:
            raise InputError(f"the weights lack {name} of shape {shape}")
    return rule


def network_for(arrays: Arrays, shares_time: bool) -> dict[str, np.ndarray]:
    """The network that plays with or without time sharing.

    One that was made for the other case gains zero weights for the features and outputs of time, or loses them.
    """
    second = {name.removeprefix(SECOND): values for name, values in arrays.items() if name.startswith(SECOND)}
    arrays = second if second and shares_time else arrays
    rule = Format1Rule if rule_of(arrays) is Format1Rule else TimeSharingRule if shares_time else DecisionRule
    network = {}
    for name, shape in array_shapes(rule, *network_size(arrays)).items():
        kept = arrays[name][tuple(map(slice, shape))]
        network[name] = np.pad(kept, [(0, more) for more in np.subtract(shape, kept.shape)])
    return network
