"""Good prices for the children of a node, by an interior-point method over many nodes at once.

Each child plays its slot at the least cost, less what the value function says that its stocks are then worth. If the
parent's prices are a promise to keep, the stocks that the children start with are free too: they are the promise's
multipliers. Nothing trusts the result. ``make_feasible`` turns any prices into a bound, and poor ones only lower it.
"""

from typing import NamedTuple

import numpy as np

from wpmec_gym import System
from wpmec_oracles.floor.pricing.barriers import Box, Slack
from wpmec_oracles.floor.pricing.beams import Beams, eliminate
from wpmec_oracles.floor.pricing.features import Features
from wpmec_oracles.floor.pricing.slots import Charges, Slots
from wpmec_oracles.floor.pricing.users import (
    FIRST_BATTERY,
    FIRST_QUEUE,
    OFFLOAD,
    ONE,
    RECEIVED_PRICE,
    SERVER_PRICE,
    Response,
    Typical,
    Users,
)
from wpmec_oracles.floor.pricing.value_function import ValueFunction

_GOAL = 1e-5  # For each complementary product, as a share of a slot's cost.
_MOST_ITERATIONS, _REACH = 36, 0.9


class Parents(NamedTuple):
    """Pairs of (users, nodes, 1)."""

    stock: np.ndarray
    cap: np.ndarray
    price: np.ndarray | None = None  # the promise; without one the stocks are fixed


class _Iteration:
    """A child's shared prices are ρ, then π under a beam cap, then ν under a deadline. Without one, ν is fixed."""

    def __init__(
        self,
        system: System,
        typical: Typical,
        slots: Slots,
        future: tuple[ValueFunction, Features] | None,
        parents: Parents,
    ) -> None:
        self.system, self.parents = system, parents
        gain, capped = (np.abs(slots.channel) ** 2).sum(axis=-1).transpose(2, 0, 1), system.max_beam_power is not None
        self.received_price = np.ascontiguousarray(0.8 * (1 + capped) / (system.num_users * gain))
        self.users = Users(system, typical, slots, future, parents.stock, self.received_price)
        self.gap = self.users.first_gap
        self.beam_cap = Slack(np.ones((int(capped), *self.gap.shape)), self.gap)
        self.beams = Beams(slots.channel, 2 * self.gap, np.concatenate([self.received_price, self.beam_cap.price]))
        self.flows = system.num_users + capped
        self.server_price, self.server, self.start = np.full(self.gap.shape, typical.server_price), None, None
        if future and system.task_deadline is not None and (system.server_cost or system.server_max_frequency):
            offloaded = self.users.box.value[OFFLOAD].sum(axis=0)
            self.server = Box(offloaded, system.max_server_bits, typical.stock[1].sum(), self.gap)
        if parents.price is not None:
            self.start = Box(parents.stock, parents.cap, typical.stock, self.gap.mean(axis=-1, keepdims=True))

    def _shared_steps(self, target: np.ndarray) -> tuple[Response, np.ndarray]:
        """The users' response, and the shared prices' steps as weights on one and on the starting stocks' steps."""
        system, users, flows, size = self.system, self.system.num_users, self.flows, self.flows + bool(self.server)
        reading, drift, slopes = self.beams.linearise(target)
        before = self.start.value if self.start else self.parents.stock
        response = self.users.linearise(before, reading[:users], self.received_price, self.server_price, target)
        newton = np.zeros((size, size + 1 + 2 * users * bool(self.start), *target.shape))
        matrix, sides, own = newton[:, :size], newton[:, size:], np.arange(users)
        matrix[:flows, :flows], sides[:flows, 0] = slopes, -drift
        matrix[own, own] -= response.received[RECEIVED_PRICE]
        sides[:users, 0] += response.received[ONE]
        if self.start:
            sides[own, 1 + own], sides[own, 1 + users + own] = response.received[FIRST_BATTERY:]
        if system.max_beam_power is not None:
            (give,), (room_drift,) = self.beam_cap.barrier(target)
            room = system.slot_duration * system.max_beam_power + reading[users]
            matrix[users, users] += give
            sides[users, 0] += self.beam_cap.value[0] + room_drift - room
        if self.server:
            bits, (stiffness, force) = self.server.value, self.server.barrier(target)
            self._server_give = 1 / (stiffness + 6 * system.server_cost * bits)
            self._server_force = force + self.server_price - 3 * system.server_cost * bits**2
            matrix[:users, -1], matrix[-1, :users] = -response.received[SERVER_PRICE], -response.offload[RECEIVED_PRICE]
            matrix[-1, -1] = self._server_give - response.offload[SERVER_PRICE].sum(axis=0)
            offloaded = (self.users.box.value[OFFLOAD] + response.offload[ONE]).sum(axis=0)
            sides[-1, 0] = offloaded - bits - self._server_give * self._server_force
            if self.start:
                sides[-1, 1:] = np.concatenate(response.offload[FIRST_BATTERY:])
        eliminate(newton.reshape(size, -1, target.size))
        return response, sides

    def _start_step(self, start: Box, response: Response, shared: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The step of the starting stocks that makes the children's mean prices keep the promise."""
        users, nodes, children = self.received_price.shape
        prices, own = np.array([response.energy_price, response.task_price]), np.arange(users)
        total = np.einsum("pkij,ksij->pksi", prices[:, RECEIVED_PRICE], shared[:users])
        if self.server:
            total += np.einsum("pkij,sij->pksi", prices[:, SERVER_PRICE], shared[-1])
        sums = prices.sum(axis=-1)
        total[:, :, 0] += sums[:, ONE] + (self.users.spare.price - self.parents.price).sum(axis=-1)
        total[:, own, 1 + own] += sums[:, FIRST_BATTERY]
        total[:, own, 1 + users + own] += sums[:, FIRST_QUEUE]
        total[0] *= -1
        gradient, both = total.reshape(2 * users, -1, nodes) / children, np.arange(2 * users)
        stiffness, force = (part.reshape(2 * users, nodes) for part in start.barrier(target))
        newton = np.concatenate([gradient[:, 1:], (force - gradient[:, 0])[:, None]], axis=1)
        newton[both, both] += stiffness
        eliminate(newton)
        return newton[:, -1].reshape(2, users, nodes, 1)

    def step(self, target: np.ndarray, parents_target: np.ndarray) -> np.ndarray:
        """One Newton step. Each child has a length of its own, so that one that is blocked holds no other back."""
        users = self.system.num_users
        response, weights = self._shared_steps(target)
        shared, inputs, rates = weights[:, 0], np.zeros((5, *self.received_price.shape)), []
        if self.start:
            inputs[FIRST_BATTERY:] = moved = self._start_step(self.start, response, weights, parents_target)
            shared = shared + np.einsum("msij,si->mij", weights[:, 1:], moved.reshape(2 * users, -1))
            rates.append(self.start.direct(moved) + np.zeros_like(target))
        inputs[ONE], inputs[RECEIVED_PRICE] = 1.0, shared[:users]
        server_step = inputs[SERVER_PRICE] = shared[-1] if self.server else 0.0
        price_step = np.array([np.einsum("s...,s...->...", part, inputs) for part in response[2:]])
        rates += [self.users.direct(price_step, server_step, self.gap), self.beams.direct(shared[: self.flows])]
        moving: list[Users | Beams | Slack | Box] = [self.users, self.beams]
        if self.flows > users:
            rates.append(self.beam_cap.direct(shared[users : self.flows]))
            moving.append(self.beam_cap)
        if self.server:
            rates.append(self.server.direct(self._server_give * (self._server_force + server_step)))
            moving.append(self.server)
        length = _REACH / np.fmax(np.max(rates, axis=0), _REACH)
        if self.start:
            parents_length = np.sort(length, axis=-1)[:, length.shape[1] // 3, None]
            length = np.minimum(length, 1.5 * parents_length)
            self.start.move(parents_length)
        for part in moving:
            part.move(length)
        self.received_price += length * shared[:users]
        self.server_price += length * server_step
        self.gap = self.gap + length * (target - self.gap)
        return length


def price_children(
    system: System, typical: Typical, slots: Slots, future: tuple[ValueFunction, Features] | None, parents: Parents
) -> tuple[Charges, np.ndarray, np.ndarray]:
    """The children's prices, their stocks after the slot, and whether each node's iteration converged."""
    iteration, goal = _Iteration(system, typical, slots, future, parents), _GOAL * typical.slot_cost
    length = np.full(iteration.gap.shape, 0.25)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            target = iteration.gap * np.maximum((1 - length) ** 2, 0.12)
            parents_target = np.maximum(target.mean(axis=-1, keepdims=True), goal)
            iteration.users.look_around(iteration.gap > 20 * goal)
            length = iteration.step(np.maximum(target, np.maximum(0.5 * parents_target, goal)), parents_target)
            if iteration.gap.mean() < 1.5 * goal and length.mean() > 0.9:
                break
    users, beam_price = iteration.users, iteration.beam_cap.price.sum(axis=0)
    prices = Charges(users.spare.price, iteration.received_price, beam_price, iteration.server_price)
    converged = (iteration.gap.max(axis=-1) < 100 * goal) & np.isfinite(users.stock.sum(axis=(0, 1, 3)))
    return Charges(*(np.where(np.isfinite(part), part, 0.0) for part in prices)), np.nan_to_num(users.stock), converged
