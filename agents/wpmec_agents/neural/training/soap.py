"""SOAP (Vyas et al. 2024): Adam, run for each matrix in the eigenvectors of its gradients' covariances."""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.93, 0.99
_RENEWAL = 10  # Steps between new eigenvectors.


def _renew(state: dict[str, torch.Tensor]) -> None:
    """Follow the eigenvectors, and carry the squared gradients over to the new ones."""
    turns = []
    for side in ("left", "right"):
        basis = torch.linalg.eigh(state[f"{side}_covariance"].double())[1].float()
        turns.append((basis.T @ state[side]) ** 2)
        state[side] = basis
    state["exp_avg_sq"] = turns[0] @ state["exp_avg_sq"] @ turns[1].T


class Soap(torch.optim.Optimizer):
    """Its state extends Adam's, so it also continues from a checkpoint of Adam."""

    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for parameter in group["params"]:
            if parameter.grad is not None:
                parameter -= group["lr"] * self._direction(self.state[parameter], parameter.grad)

    def _direction(self, state: dict[str, torch.Tensor], gradient: torch.Tensor) -> torch.Tensor:
        if not state:
            state |= {"step": torch.zeros(()), "exp_avg": 0 * gradient, "exp_avg_sq": 0 * gradient}
        count, matrix = int(state["step"].add_(1)), gradient.ndim == 2
        mean = state["exp_avg"].lerp_(gradient, 1 - _MOMENTUM) / (1 - _MOMENTUM**count)
        if matrix:
            for side, factor in (("left", gradient), ("right", gradient.T)):
                if side not in state:
                    state |= {side: torch.eye(len(factor)), f"{side}_covariance": torch.zeros(len(factor), len(factor))}
                state[f"{side}_covariance"].addmm_(factor, factor.T, beta=_MEMORY, alpha=1 - _MEMORY)
            if count % _RENEWAL == 2:
                _renew(state)
            gradient, mean = (state["left"].T @ values @ state["right"] for values in (gradient, mean))
        square = state["exp_avg_sq"].lerp_(gradient**2, 1 - _MEMORY) / (1 - _MEMORY**count)
        direction = mean / (square.sqrt() + 1e-8)
        return state["left"] @ direction @ state["right"].T if matrix else direction
