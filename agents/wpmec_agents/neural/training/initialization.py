"""The weights that the neural policy's training begins with."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wpmec_agents.neural.network import network_size
from wpmec_agents.neural.training.settings import NeuralSettings
from wpmec_agents.neural.weights import AnyRule, rule_of, rule_reading


def new_weights(rule: type[AnyRule], settings: NeuralSettings, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Weights whose outputs are near zero, so that they play the plan as it is."""
    weights = {}
    for name, (outputs, inputs) in rule.layer_shapes(settings.width, settings.passes).items():
        scale = (0.01 if name.endswith("write") else 0.6) / math.sqrt(inputs)
        weights[f"{name}.weight"] = rng.normal(0, scale, (outputs, inputs)).astype(np.float32)
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)
    return weights


def widened(weights: Mapping[str, np.ndarray], width: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A wider network that plays the same, as its old units do not read its new ones yet."""
    size = NeuralSettings.model_validate({"width": width, "passes": network_size(weights)[1]})
    wider = new_weights(rule_of(weights), size, rng)
    for name, values in wider.items():
        old = weights[name]
        values[: len(old)] = 0.0
        values[tuple(map(slice, old.shape))] = old
    return wider


def checkpoint_start(checkpoint: Mapping[str, np.ndarray], settings: Any) -> dict[str, np.ndarray]:
    """Weights of the shapes that a checkpoint will fill. A run that began in format 1 stays in it."""
    return new_weights(rule_reading(checkpoint.get("module/0")), settings, np.random.default_rng(0))
