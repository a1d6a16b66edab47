"""How a policy of format 1 decides. It knows no hardware limits, and counts in the scenario's means."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wpmec_agents.common.beams import sharing
from wpmec_agents.common.units import Units
from wpmec_agents.neural import network
from wpmec_agents.neural.network import TINY, Array, Backend, Decision, Stocks, Table, Weights, up_to
from wpmec_gym import Statistics

_STATE_FEATURES = 16


class _ScaledSlot(NamedTuple):
    """A slot's data, with any leading axes."""

    channel: np.ndarray  # (..., users, antennas), of unit mean squared norm; always NumPy
    overlap: Array  # (..., users, users): squared correlations with the other users, scaled to sum to about one
    fixed: Array  # (..., users, 4): the features that no decision changes
    offload_cost: Array  # (..., users)


def _scale(units: Units, downlink: np.ndarray, uplink_gain: np.ndarray, arrivals: np.ndarray) -> _ScaledSlot:
    channel = units.channel(downlink)
    gain, overlap = network.overlaps(channel)
    logs = 2 * np.log(gain), 2 * np.log(uplink_gain / units.statistics.uplink_gain)
    size = np.broadcast_to(np.log(units.constants.size) / 2, gain.shape)
    fixed = np.stack([*logs, np.tanh(4 * (arrivals / units.user_bits)), size], -1)
    return _ScaledSlot(channel, overlap, fixed.clip(-8, 8), units.offload_cost(uplink_gain))


class Format1Rule:
    """Decides the slots of a batch of episodes, but for the last. They all have the same statistics."""

    format_version, decides_last_slot, decides_time = 1, False, False

    def __init__(self, ops: Backend, weights: Weights, statistics: Sequence[Statistics]) -> None:
        self._ops, self._weights, self._units = ops, weights, Units(statistics[0])
        self._constants, self._passes = self._move(self._units.constants), network.network_size(weights)[1]

    @staticmethod
    def layer_shapes(width: int, passes: int) -> dict[str, tuple[int, int]]:
        return network.pass_shapes(width, passes, _STATE_FEATURES, 5, 5)

    def _move(self, record: Any) -> Any:
        """A named tuple with its real arrays on the backend."""
        real = {key: value for key, value in record._asdict().items() if isinstance(value, np.ndarray)}
        return record._replace(**{key: self._ops.array(value) for key, value in real.items() if key != "channel"})

    def begin(self, plays: int) -> None:
        pass

    def decide(self, slot: Sequence[np.ndarray], left: int, stocks: Table) -> Table:
        ops, units, (queue, battery, backlog) = self._ops, self._units, stocks
        bits, energy = ops.array(units.user_bits), ops.array(units.user_energy)
        scaled = Stocks(queue / bits, battery / energy, backlog[:, :1] / units.server_bits)
        chosen = self._decide(self._move(_scale(units, *slot)), left, scaled)
        scales = bits, bits, units.server_bits, energy, energy, units.beam_energy, 1.0
        return ops.table([values * scale for values, scale in zip(chosen, scales, strict=True)])

    def _decide(self, slot: _ScaledSlot, left: int, stocks: Stocks) -> Decision:
        ops, xp, constants, size = self._ops, self._ops.xp, self._constants, self._constants.size
        features, log_pace, log_server_pace = self._features(slot, left, stocks)
        output: Array = 0.0
        hidden, overlap = 0.0, ops.single(slot.overlap)
        for index in range(self._passes):
            hidden, change = network.think(ops, self._weights, f"pass{index}", hidden, features, overlap)
            output = (output + change).clip(-20.0, 20.0)
            local, offload = self._bits(slot, output, log_pace, stocks.queue)
            exponent = (constants.offload_rate * offload).clip(max=55.0)
            spent = constants.local_cost * local**3 + slot.offload_cost * xp.expm1(exponent)
            need = (spent - stocks.battery).clip(0.0)
            worth = sharing(*slot.channel.shape[-2:]) * xp.exp(0.5 * output[..., 2])
            reach = size * xp.exp(0.5 * output[..., 3])
            final = index == self._passes - 1
            tolerance = network.FINAL_TOLERANCE if final else network.TRIAL_TOLERANCE
            surplus, price, cost = ops.beam(slot.channel, ops.table([need, worth, reach]), tolerance)
            after = stocks.battery - spent + need + surplus
            if not final:
                amounts = (energy / size + 0.1 for energy in (after, spent, need + surplus))
                features = xp.log(xp.stack([price + 0.02, price / worth + 0.1, *amounts], axis=-1))
        server = up_to(ops, log_server_pace + 0.1 * output[..., 4].mean(axis=1, keepdims=True), stocks.backlog)
        return Decision(local, offload, server, need + surplus, after, cost, xp.ones_like(local))

    def _features(self, slot: _ScaledSlot, left: int, stocks: Stocks) -> tuple[Array, Array, Array]:
        """The features, and the logarithms of the users' and the server's even paces."""
        xp, constants, (queue, battery, backlog) = self._ops.xp, self._constants, stocks
        work = queue + constants.mean_arrival * (left - 2)
        last_slot = 0.0 if constants.last_slot_arrivals else 1 - constants.offload_share
        log_pace = xp.log(work / (left - 1 + last_slot) + TINY)
        coming = constants.offload_share * (work * constants.bit_share).sum(axis=1, keepdims=True)
        log_server_pace = xp.log((backlog + coming) / left + TINY)

        stored, ones = battery / constants.size, xp.ones_like(queue)
        clock = 4 / left - 1, 2 * left / constants.slots - 1, float(left == 2), float(left == 3)
        amounts = 2 * xp.log(queue + 0.3), 2 * xp.log1p(stored) - 1, 0.5 * xp.log(stored + 0.03), xp.tanh(0.5 * stored)
        paces = 3 * log_pace.clip(-2.0), queue.clip(max=4.0) - 1
        server = 2 * xp.log(backlog + 0.3), 3 * log_server_pace.clip(-2.0)
        changing = xp.stack([*amounts, *paces, *(ones * x for x in (*server, *clock))], axis=-1)
        return xp.concatenate([slot.fixed, changing], axis=-1), log_pace, log_server_pace

    def _bits(self, slot: _ScaledSlot, output: Array, log_pace: Array, queue: Array) -> tuple[Array, Array]:
        """Local and offloaded bits. A zero output is an even pace, split near equal marginal energy."""
        ops, xp, rate = self._ops, self._ops.xp, self._constants.offload_rate
        served = up_to(ops, log_pace + 0.3 * output[..., 0], queue)
        balance = xp.log(slot.offload_cost * (rate**3 / (12 * self._constants.local_cost)))
        x = network.product_log(ops, 0.5 * (balance + rate * served))  # rate·local/2
        local = up_to(ops, xp.log(x * (2 / rate)) + output[..., 1] / (1 + x), served)
        return local, served - local
