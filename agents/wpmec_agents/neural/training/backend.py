"""The neural policy's operations in torch, with gradients."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from wpmec_agents.common.beams import run_beams
from wpmec_agents.neural.network import Backend, Table
from wpmec_agents.neural.tape import Call


class _PricedBeam(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, channel: np.ndarray, bids: torch.Tensor, tolerance: float) -> torch.Tensor:
        given = np.ascontiguousarray(bids.detach().numpy())
        surplus, price, give, cost, response = run_beams(channel, given, tolerance, True)
        context.solution = given[1], given[2], surplus, price, give, response
        return torch.from_numpy(np.array([surplus, price, cost[:, None].repeat(price.shape[1], axis=1)]))

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        """Implicit differentiation. A change of worth or reach acts as a shift of the user's price."""
        worth, reach, surplus, price, give, response = context.solution
        by_surplus, by_price, by_cost = gradients[0].numpy()
        paid = by_cost.sum(axis=1, keepdims=True) * price
        pull = (by_surplus + paid) * give
        answer = np.einsum("bij,bj->bi", response, by_price - pull)
        by_shift, held = pull + answer * give, surplus + reach
        results = paid + answer, by_shift * reach / held, by_shift * worth * surplus / held**2
        return None, torch.from_numpy(np.array(results)), None


class _Block(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, block: Callable[..., Any], constant: Hashable, *tables: Table) -> Any:
        varying = tuple(isinstance(table, torch.Tensor) for table in tables)
        arrays = [table.detach().numpy() if isinstance(table, torch.Tensor) else table for table in tables]
        context.call = Call(block, constant, arrays, varying)
        return tuple(map(torch.from_numpy, context.call.results()))

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        tables = context.call.gradients([gradient.numpy() for gradient in gradients])
        return None, None, *(None if table is None else torch.from_numpy(table) for table in tables)


TORCH = Backend(
    torch,
    torch.from_numpy,
    functional.linear,
    functional.silu,
    functional.softplus,
    torch.Tensor.float,
    torch.Tensor.double,
    lambda rows: torch.stack(torch.broadcast_tensors(*rows)),
    lambda table: table.permute(1, 2, 0).to(torch.float32, memory_format=torch.contiguous_format),
    _Block.apply,
    _PricedBeam.apply,
)
