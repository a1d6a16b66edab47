"""Drift-plus-penalty control."""

from typing import Any

import numpy as np
from pydantic import Field, PrivateAttr

from wpmec_agents.common.beams import run_beams
from wpmec_agents.common.pretrained import Pretrained
from wpmec_agents.common.units import MOST_EXPONENT, Units
from wpmec_agents.controllers.time_sharing import Work, share_time
from wpmec_gym import SlotState, Statistics, System
from wpmec_gym.checks import Settings


def _pace(state: SlotState) -> np.ndarray | float:
    """The fewest bits a slot that meet the deadlines."""
    if state.due is None:
        return 0.0
    due = state.due[: state.slots_left - 1].cumsum(axis=0)
    return (due / np.arange(1, len(due) + 1)[:, None]).max(axis=0)


def _servable(system: System, state: SlotState, offload: np.ndarray) -> np.ndarray:
    """Under a deadline, the server has one slot for what it receives."""
    if state.due is not None and offload.sum() > system.max_server_bits:
        return offload * (system.max_server_bits / offload.sum())
    return offload


def _within_limits(
    system: System, state: SlotState, local: np.ndarray, offload: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep pace with the deadlines, move to the radio what the processor cannot take and back, and spare the server."""
    served = np.maximum(local + offload, _pace(state))
    radio = np.minimum(system.max_offload_bits(state.uplink_gain), MOST_EXPONENT / system.offload_rate)
    offload = _servable(system, state, np.minimum(served - np.minimum(local, system.max_local_bits), radio))
    return np.minimum(served - offload, system.max_local_bits), offload


class Lyapunov(Settings, Pretrained):
    """In each slot, trade the energy against the growth of a quadratic in queues, backlog and battery deficits.

    Each of those then has a price in proportion to its size, and the bits follow from (19) to (21). The usual
    method has no deadline, so here the weights of queues and backlog grow as it nears. The weights, each the
    inverse of the usual V, are relative to the marginal costs of a typical slot.
    """

    queue_weight: float = Field(1.0, gt=0)
    backlog_weight: float = Field(1.0, gt=0)
    urgency: float = Field(1.0, ge=0, le=8)  # the weights grow as one over the slots left, to this power
    energy_price: float = Field(0.5, gt=0)  # of a joule spent, relative to a beam matched to the user
    battery_weight: float = Field(1.0, ge=0)
    battery_target: float = Field(2.0, gt=0)  # in typical needs
    _units: Any = PrivateAttr(None)

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._warn_if_not_chosen(statistics)
        if self._units is None or self._units.statistics is not statistics:
            self._units = Units(statistics)

    def act(self, state: SlotState) -> dict[str, Any]:
        units, nothing = self._units, np.zeros_like(state.queue)
        if state.slots_left == 1:
            return {
                "local_bits": state.queue,
                "offload_bits": nothing,
                "beam_power": nothing,
                "server_bits": state.backlog,
            }
        constants, channel = units.constants, units.channel(state.downlink)
        pressure = (constants.slots / 2 / (state.slots_left - 1)) ** self.urgency

        # The server's bits s balance 3·cost·s² against weight·(backlog − s), in units of its typical price.
        backlog, load = state.backlog / units.server_bits, max(constants.offload_share, 1e-6)
        weight = self.backlog_weight * pressure * load
        server = 2 * backlog / (1 + np.sqrt(1 + 4 * backlog / weight))
        server_price = 3 * constants.server_cost * constants.bit_share * server**2

        energy_price = self.energy_price / (np.abs(channel) ** 2).sum(axis=1)
        system, prices, seconds = units.statistics.system, (energy_price, server_price, pressure), None
        if system.shares_time:  # The times are an estimate. The environment sets them, as it knows the beam's cost.
            local, offload, seconds = self._bits_and_time(state, *prices)
        else:
            local, offload = self._bits(state, units.offload_cost(state.uplink_gain), *prices)
            local, offload = _within_limits(system, state, local * units.user_bits, offload * units.user_bits)
        balance = (state.battery - system.user_energy(local, offload, state.uplink_gain, seconds)) / units.user_energy
        need, target = np.maximum(-balance, 0), self.battery_target * constants.size
        target = np.clip(system.limit("battery_capacity") / units.user_energy, 1e-6 * target, target)
        deficit = np.maximum(target - np.maximum(balance, 0), 1e-6 * target)
        users, antennas = channel.shape
        worth = self.battery_weight * antennas / (users**0.5 + antennas**0.5) ** 2 * deficit / target
        bids = np.array([need, worth * constants.mean_arrival, deficit / 2])[:, None]
        harvest = need + run_beams(channel[None], bids, 1e-3, False)[0][0]
        power = harvest * units.user_energy / system.slot_duration
        return {
            "local_bits": local,
            "offload_bits": offload,
            "beam_power": power,
            "server_bits": state.backlog if system.task_deadline else server * units.server_bits,
        }

    def _bits(
        self,
        state: SlotState,
        offload_cost: np.ndarray,
        energy_price: np.ndarray,
        server_price: np.ndarray,
        pressure: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bisect for the task price at which the bits served and the queue left over add up to the queue."""
        units = self._units
        constants, queue = units.constants, state.queue / units.user_bits
        local_cost, rate = 3 * energy_price * constants.local_cost, constants.offload_rate
        first_offload = energy_price * offload_cost * rate
        weight = self.queue_weight * pressure * units.task_price
        local, width = queue / 2, queue / 4
        for _ in range(24):  # The search runs over the local bits, which fix the price through (20).
            price = local_cost * local**2
            offload = np.log(np.maximum((price - server_price) / first_offload, 1.0)) / rate
            # What waits for the last slot is computed locally, after that slot's own tasks.
            waiting = price / weight if state.slots_left > 2 else local * (not constants.last_slot_arrivals)
            local = local + np.where(local + offload + waiting < queue, width, -width)
            width = width / 2
        return local, offload

    def _bits_and_time(
        self, state: SlotState, energy_price: np.ndarray, server_price: np.ndarray, pressure: float
    ) -> Work:
        """The same balance where users share time, within the limits. Here prices are in joules and bits."""
        units, system, queue, pace = self._units, self._units.statistics.system, state.queue, _pace(state)
        per_bit, early = units.beam_energy / units.user_bits, state.slots_left > 2
        weight = self.queue_weight * pressure * units.task_price * per_bit / units.user_bits
        drop_cost, last_slot_arrivals = system.limit("drop_cost"), units.constants.last_slot_arrivals

        def bits_at(joule_price: np.ndarray, sending_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            local_cost, price = 3 * joule_price * system.local_cost, sending_price + server_price * per_bit
            local = np.minimum(np.sqrt(np.minimum(price, drop_cost) / local_cost), system.max_local_bits)
            if early:  # A user that sends nothing computes ``alone``, by (20).
                alone, waiting = 2 * queue / (1 + np.sqrt(1 + 4 * queue * local_cost / weight)), price / weight
            else:
                alone, waiting = queue / (2 - last_slot_arrivals), local * (not last_slot_arrivals)
            served = np.maximum(np.maximum(queue - waiting, np.minimum(alone, local)), pace)
            local = np.minimum(local, served)
            return local, _servable(system, state, (served - local) * (price < drop_cost))

        return share_time(
            system, state, energy_price * units.beam_energy / units.user_energy, units.beam_energy, bits_at
        )
