"""What the trainer needs from an algorithm, and torch's state as plain arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np
import torch


class Learner(Protocol):
    steps: int  # environment steps so far
    module: torch.nn.Module
    optimizers: Sequence[torch.optim.Optimizer]

    def learn(self, until: int, update: Callable[[int], None]) -> None:
        """Train until at least ``until`` steps, calling ``update(steps)`` now and then."""

    def policy_arrays(self) -> dict[str, np.ndarray]: ...


def linear_arrays(prefix: str, modules: Sequence[torch.nn.Module]) -> dict[str, np.ndarray]:
    """The linear layers among ``modules``, named as ``policies.take_layers`` expects."""
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return {
        f"{prefix}{index}.{name}": values.detach().numpy().copy()
        for index, layer in enumerate(layers)
        for name, values in layer.named_parameters()
    }


def checkpoint_arrays(learner: Learner) -> dict[str, np.ndarray]:
    arrays = {f"module/{name}": values.numpy() for name, values in learner.module.state_dict().items()}
    for number, optimizer in enumerate(learner.optimizers):
        for parameter, state in optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{number}/{parameter}/{name}": values.numpy() for name, values in state.items()}
    return arrays


def restore(learner: Learner, arrays: Mapping[str, np.ndarray]) -> None:
    learner.module.load_state_dict(
        {name: torch.tensor(arrays[f"module/{name}"]) for name in learner.module.state_dict()}
    )
    for number, optimizer in enumerate(learner.optimizers):
        saved = optimizer.state_dict()
        for key, values in arrays.items():
            if key.startswith(f"optimizer/{number}/"):
                parameter, name = key.split("/")[2:]
                saved["state"].setdefault(int(parameter), {})[name] = torch.tensor(values)
        optimizer.load_state_dict(saved)
