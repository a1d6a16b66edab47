"""The users' part of a Newton step for one slot. Each user's own variables are eliminated in closed form."""

from typing import NamedTuple

import numpy as np

from wpmec_gym import System
from wpmec_oracles.floor.pricing.barriers import Box, Slack, fastest
from wpmec_oracles.floor.pricing.features import Features
from wpmec_oracles.floor.pricing.slots import Slots, by_user, offload_caps, stock_caps
from wpmec_oracles.floor.pricing.value_function import ValueFunction

LOCAL, OFFLOAD, DROP, BATTERY, QUEUE = range(5)
STOCKS = slice(BATTERY, None)
# A user's steps are linear in these: one, and the steps of ρ, of ν, and of the battery and queue that it starts with.
ONE, RECEIVED_PRICE, SERVER_PRICE, FIRST_BATTERY, FIRST_QUEUE = range(5)
_MOST_RISE = 2.0  # Of an exponent, in one step.


class Typical(NamedTuple):
    """Sizes to start from."""

    stock: np.ndarray  # joules and bits: a pair of (users, 1, 1)
    margin: np.ndarray  # a user's joules for one more bit: (users, 1, 1)
    server_price: float
    slot_cost: float


class Response(NamedTuple):
    """Steps, as weights on the five inputs above: (5, users, nodes, children)."""

    received: np.ndarray
    offload: np.ndarray
    energy_price: np.ndarray
    task_price: np.ndarray


class Users:
    """Their bits, their stocks after the slot, and the prices λ and μ, with a value function for the stocks."""

    def __init__(
        self,
        system: System,
        typical: Typical,
        slots: Slots,
        future: tuple[ValueFunction, Features] | None,
        before: np.ndarray,
        energy_price: np.ndarray,
    ) -> None:
        self._system, self._arrivals, self._future = system, slots.arrivals, future
        self._local_cost, self._offload_cost = by_user(system.local_cost), system.offload_cost(slots.uplink_gain)
        self._per_saturation = 1 / (system.slot_duration * by_user(system.limit("harvest_saturation")))
        (joules, bits), rate, waiting = typical.stock, system.offload_rate, before[1] + slots.arrivals
        start, cap = np.zeros((2, 5, *waiting.shape))
        cap[LOCAL], cap[OFFLOAD] = by_user(system.max_local_bits), offload_caps(system, slots)
        cap[DROP], cap[STOCKS] = np.inf if system.drop_cost else 0.0, stock_caps(system, slots)
        cap[QUEUE] = np.minimum(cap[QUEUE], 2 * (waiting + bits))  # Else a queue that costs nothing would run away.
        start[LOCAL] = np.sqrt(typical.margin / (3 * self._local_cost)) if future else waiting
        start[OFFLOAD] = np.log1p(typical.margin / (self._offload_cost * rate)) / rate
        start[BATTERY] = before[0] + joules
        start[QUEUE] = np.minimum(0.5 * waiting, 2 * future[0].size[1]) if future else 0.0
        need = start[BATTERY] + self._local_cost * np.minimum(start[LOCAL], cap[LOCAL]) ** 3 + typical.margin / rate
        need = energy_price * need
        self.first_gap = np.maximum(4 * need.mean(axis=(0, 2))[:, None], 3 * need.max(axis=0))
        size = np.broadcast_arrays(bits, np.minimum(bits, 5 * start[OFFLOAD]), bits, joules, bits)
        self.box = Box(start, cap, np.array(size), self.first_gap)
        task_price = np.minimum(self.first_gap / bits, 0.5 * system.limit("drop_cost"))
        self.spare = Slack(np.array([energy_price, task_price]), self.first_gap)  # Wasted energy, and idle work.
        self._offsets = future[0].offsets(future[1], self.stock) if future else np.empty(0)

    @property
    def stock(self) -> np.ndarray:
        return self.box.value[STOCKS]

    def look_around(self, where: np.ndarray) -> None:
        """Renew the others' effect on each user's value. It is left out of the Newton system, to keep that small."""
        if self._future and where.any():
            self._offsets = np.where(where, self._future[0].offsets(self._future[1], self.stock), self._offsets)

    def _stock_compliance(self, stiffness: np.ndarray, force: np.ndarray) -> np.ndarray:
        """How the stocks answer to their forces, (2, 2, ...). Adds the value function's prices to those forces."""
        matrix = np.zeros((2, *stiffness.shape))
        if self._future:
            self._ahead, self._ahead_slopes = self._future[0].prices(self._offsets, self.stock)
            force[0] += self._ahead[0]
            force[1] -= self._ahead[1]
            matrix = self._ahead_slopes
        battery, queue = stiffness[0] - matrix[0, 0], stiffness[1] + matrix[1, 1]
        determinant = np.maximum(battery * queue + matrix[0, 1] * matrix[1, 0], 0.05 * battery * queue)
        return np.array([[queue, matrix[0, 1]], [-matrix[1, 0], battery]]) / determinant

    def linearise(
        self,
        before: np.ndarray,
        received: np.ndarray,
        received_price: np.ndarray,
        server_price: np.ndarray,
        target: np.ndarray,
    ) -> Response:
        rate, (energy, task) = self._system.offload_rate, self.spare.price
        local, offload, drop, battery, queue = self.box.value
        sending = self._offload_cost * np.exp(rate * offload)
        slope = np.array([3 * self._local_cost * local**2, rate * sending])  # Joules a bit.
        stiffness, force = self.box.barrier(target)
        stiffness[LOCAL] += 6 * self._local_cost * energy * local
        stiffness[OFFLOAD] += rate * energy * slope[OFFLOAD]
        force[:DROP] += task - energy * slope
        force[OFFLOAD] -= server_price
        force[DROP] += task - (self._system.drop_cost or 0.0)
        force[BATTERY] -= energy
        force[QUEUE] += task

        # Each variable's step is: drift − by_energy·dλ + by_task·dμ, and for offloads also − by_task·dν.
        drift, by_energy, by_task = self._parts = np.empty((3, *force.shape))
        by_energy[STOCKS], by_task[STOCKS] = self._stock_compliance(stiffness[STOCKS], force[STOCKS]).swapaxes(0, 1)
        drift[STOCKS] = by_energy[STOCKS] * force[BATTERY] + by_task[STOCKS] * force[QUEUE]
        by_task[:BATTERY] = 1 / stiffness[:BATTERY]
        drift[:BATTERY] = by_task[:BATTERY] * force[:BATTERY]
        by_energy[:DROP], by_energy[DROP] = by_task[:DROP] * slope, 0.0
        joules = (self._parts[:, :DROP] * slope).sum(axis=1) + self._parts[:, BATTERY]
        bits = self._parts[:, :BATTERY].sum(axis=1) + self._parts[:, QUEUE]

        # The balance of bits gives dμ = task_step + exchange·dλ.
        give, spare_drift = self.spare.barrier(target)
        task_step, use = np.zeros((2, 5, *local.shape))
        task_step[FIRST_QUEUE] = inverse = 1 / (bits[2] + give[1])
        left = before[1] + self._arrivals + self.spare.value[1] - local - offload - drop - queue
        task_step[ONE], task_step[SERVER_PRICE] = (
            (left + spare_drift[1] - bits[0]) * inverse,
            by_task[OFFLOAD] * inverse,
        )
        exchange = bits[1] * inverse

        # The balance of energy gives yield·d received = use − dλ/firmness, and ρ = λ·yield closes the system.
        kept = 1 / (1 + received * self._per_saturation)
        spent = slope[LOCAL] * local / 3 + sending - self._offload_cost + battery + self.spare.value[0]
        use[ONE] = joules[0] + spare_drift[0] + spent - before[0] - received * kept
        use[SERVER_PRICE], use[FIRST_BATTERY] = -by_energy[OFFLOAD], -1.0
        use += joules[2] * task_step
        firmness = 1 / (np.maximum(joules[1] - joules[2] * exchange, 1e-11 * joules[1]) + give[0])
        marginal_yield = kept**2
        bend = 2 * energy * self._per_saturation * marginal_yield * kept
        elasticity = 1 / (marginal_yield**2 * firmness + bend)
        through, mismatch = marginal_yield * elasticity * firmness, received_price - energy * marginal_yield
        received_step, energy_step = through * use, bend * elasticity * firmness * use
        for step, weight in ((received_step, -elasticity), (energy_step, through)):
            step[ONE] += weight * mismatch
            step[RECEIVED_PRICE] = weight
        task_step += exchange * energy_step
        offload_step = by_task[OFFLOAD] * task_step - by_energy[OFFLOAD] * energy_step
        offload_step[ONE] += drift[OFFLOAD]
        offload_step[SERVER_PRICE] -= by_task[OFFLOAD]
        return Response(received_step, offload_step, energy_step, task_step)

    def direct(self, price_step: np.ndarray, server_step: np.ndarray | float, gap: np.ndarray) -> np.ndarray:
        """Complete a direction from the steps of λ and μ, and return its rate."""
        drift, by_energy, by_task = self._parts
        step = drift - by_energy * price_step[0] + by_task * price_step[1]
        step[OFFLOAD] -= by_task[OFFLOAD] * server_step
        rates = [self.box.direct(step), self.spare.direct(price_step)]
        rates.append(fastest(step[OFFLOAD]) * self._system.offload_rate / _MOST_RISE)
        if self._future:  # A fitted price may rise freely while it is too small to matter.
            free = np.log1p((self.spare.price + gap / self.stock) / self._ahead)
            rates.append(fastest((self._ahead_slopes * step[STOCKS]).sum(axis=1) / (self._ahead * (_MOST_RISE + free))))
        return np.max(rates, axis=0)

    def move(self, length: np.ndarray) -> None:
        self.box.move(length)
        self.spare.move(length)
