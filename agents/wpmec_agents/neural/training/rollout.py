"""A differentiable copy of the episode, played by the neural policy."""

from collections.abc import Sequence

import numpy as np
import torch

from wpmec_agents.neural.network import FINAL_TOLERANCE, Backend, Decision, Stocks, Table, total
from wpmec_agents.neural.training.backend import TORCH
from wpmec_agents.neural.weights import AnyRule
from wpmec_gym import System
from wpmec_gym.scenarios import Slots


def _advance(ops: Backend, expiring: bool, *tables: Table) -> tuple[Table, Table]:
    """A block, from a decision to the next slot's stocks and the cost so far."""
    server_cost, server_drop_cost, drop_cost, fresh, arrivals = tables[0]
    stocks, decision = Stocks(*tables[1]), Decision(*tables[2])
    queue = ops.xp.maximum(stocks.queue - decision.local - decision.offload, 0.0)
    backlog, (cost,) = ops.xp.maximum(stocks.backlog - decision.server, 0.0), tables[3]
    cost = cost + decision.beam_energy + server_cost * decision.server**3
    if expiring:
        kept = ops.xp.minimum(queue, fresh)
        queue, backlog, cost = kept, 0.0, cost + server_drop_cost * backlog + total(drop_cost * (queue - kept))
    return Stocks(queue + arrivals, decision.battery, backlog + total(decision.offload)), (cost,)


def episode_costs(rule: AnyRule, systems: Sequence[System], episodes: Slots) -> torch.Tensor:
    """The cost of each episode in joules: (systems, episodes of each).

    The systems agree in their sizes, deadline and time sharing, and in having a ``drop_cost``. If they have none, an
    episode may hold several last slots, and its cost is the mean over them.
    """
    slots, deadline, drops = systems[0].num_slots, systems[0].task_deadline, rule.decides_last_slot
    plays, arrivals, played = len(episodes[2]) // len(systems), episodes[2], slots if drops else slots - 1
    nothing = np.zeros_like(arrivals[:, 0])
    fields = [
        (one.server_cost, one.limit("drop_cost") if drops else 0.0, one.local_cost, one.harvest_efficiency)
        for one in systems
    ]
    server_cost, drop_cost, local_cost, efficiency = np.stack([np.broadcast_arrays(*row) for row in fields], 1).repeat(
        plays, 1
    )
    server_drop_cost = drop_cost.max(axis=1, keepdims=True) + nothing
    stocks, cost = torch.from_numpy(np.array([arrivals[:, 0], nothing, nothing])), torch.from_numpy(nothing[None])
    rule.begin(plays)
    for slot in range(played):
        decision = rule.decide([values[:, slot] for values in episodes], slots - slot, stocks)
        fresh = arrivals[:, max(slot + 2 - deadline, 0) : slot + 1].sum(axis=1) if deadline else nothing
        coming = arrivals[:, slot + 1] if slot + 1 < played else nothing
        given = np.array([server_cost, server_drop_cost, drop_cost, fresh, coming])
        stocks, cost = TORCH.run(_advance, bool(deadline and drops), given, stocks, decision, cost)
    queue, battery, backlog = stocks
    if drops:
        ending = torch.from_numpy(server_drop_cost) * backlog + total(torch.from_numpy(drop_cost) * queue)
    else:
        bits = queue + torch.from_numpy(arrivals[:, played:]).transpose(0, 1)
        need = (torch.from_numpy(local_cost) * bits**3 - battery).clip(0.0) / torch.from_numpy(efficiency)
        beams = _cheapest_beams(episodes[0][:, played:].swapaxes(0, 1), need)
        ending = beams.mean(dim=0) + torch.from_numpy(server_cost) * backlog**3
    return (cost[0] + ending)[:, 0].reshape(len(systems), plays)


def _cheapest_beams(channel: np.ndarray, need: torch.Tensor) -> torch.Tensor:
    """The least energy that meets needs of shape (endings, episodes, users), repeated for each user."""
    flat = need.reshape(-1, need.shape[-1])
    bids = TORCH.table([flat, torch.zeros_like(flat), flat.detach().amax(dim=1, keepdim=True) + 1e-40])
    return TORCH.beam(channel.reshape(-1, *channel.shape[-2:]), bids, FINAL_TOLERANCE)[2].reshape(need.shape)
