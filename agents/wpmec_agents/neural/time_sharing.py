"""Time sharing, in the policy's blocks: how long each user sends, and what that takes. Times are shares of the slot.

At a price of time, each user has one exponent of (4) at which it sends, however many bits it has. So its time and its
energy are in proportion to its bits, until it has all the time that there is.
"""

from typing import NamedTuple

from wpmec_agents.neural.features import Hardware, Stage
from wpmec_agents.neural.network import TINY, Array, Backend, total

USUAL_CHARGING = 0.25  # The beam's share of a planned slot, under half duplex.
_PRICE_STEPS = 3
_LEAST = 1e-4  # Added to an exponent or a share that divides. Much less would let the gradients explode.


class Radio(NamedTuple):
    noise: Array  # τσ²/g, the factor of (4)
    top: Array  # the highest exponent to send at
    price: Array  # of the user's joules


def exponent_at(ops: Backend, hardware: Hardware, radio: Radio, time_price: Array) -> Array:
    """The x at which (x − 1)·eˣ + 1 is what a slot of sending costs in time and circuits, over the noise, to 5%."""
    xp, worth = ops.xp, (time_price / radio.price + hardware.circuit) / radio.noise + 1e-12
    size = xp.log1p(worth)
    return xp.minimum(xp.log1p(xp.sqrt(2 * worth) + worth / (3 + size * (size + 1) / (size + 13))), radio.top)


def least_local(ops: Backend, hardware: Hardware, radio: Radio, time_price: Array) -> Array:
    """The local bits at which the next one costs as much as the first that is sent, in energy and time."""
    exponent = exponent_at(ops, hardware, radio, time_price)
    per_slot = radio.noise * ops.xp.expm1(exponent) + hardware.circuit + time_price / radio.price
    return ops.xp.sqrt(per_slot * hardware.rate / (3 * hardware.local_cost * exponent))


def share_time(
    ops: Backend, stage: Stage, hardware: Hardware, radio: Radio, offload: Array, budget: Array
) -> tuple[Array, Array]:
    """The times that send ``offload`` most cheaply within ``budget``, and their price. At the top exponent it fits."""
    xp, nats = ops.xp, hardware.rate * offload + _LEAST
    if not stage.tdma:
        return xp.minimum(nats / exponent_at(ops, hardware, radio, 0.0), budget), 0.0 * nats
    all_nats = total(nats)
    mean = xp.minimum(all_nats / budget + 1e-4, 60.0)
    level = total(nats * xp.log(radio.price * radio.noise)) / all_nats + mean + xp.log(mean**2 / (2 + mean))
    for _ in range(_PRICE_STEPS):  # Newton's method on the logarithms of the price and of the time.
        taken = total(nats / exponent_at(ops, hardware, radio, xp.exp(level)))
        step = xp.log(taken / budget) * xp.sqrt(3 + (1 + all_nats / taken) ** 2)
        level = level + xp.minimum(xp.maximum(step, -6.0), 6.0)
    least = nats / radio.top
    spare = nats / exponent_at(ops, hardware, radio, xp.exp(level)) - least
    kept = xp.minimum(xp.maximum(budget - total(least), 0.0) / (total(spare) + TINY), 1.0)
    return least + kept * spare, xp.exp(level)


def sending_energy(ops: Backend, hardware: Hardware, noise: Array, offload: Array, time: Array) -> Array:
    return time * (noise * ops.xp.expm1(hardware.rate * offload / time) + hardware.circuit)


def cut_sending(
    ops: Backend, hardware: Hardware, noise: Array, offload: Array, time: Array, share: Array
) -> tuple[Array, Array]:
    """The bits and the time that take a ``share`` of the energy. Time shrinks only to spare the circuits."""
    xp, power = ops.xp, noise * ops.xp.expm1(hardware.rate * offload / time)
    allowed = share * (power + hardware.circuit)
    kept = xp.minimum((allowed + 1e-90) / (xp.minimum(power, hardware.circuit) + hardware.circuit + 1e-90), 1.0)
    exponent = xp.log1p(xp.maximum(allowed / kept - hardware.circuit, 0.0) / noise)
    return kept * time * exponent / hardware.rate, kept * time


def charging_share(ops: Backend, stage: Stage, time: Array, budget: Array) -> Array:
    """What the senders leave to the beam. On bands of their own, a norm stands for the longest time."""
    if not stage.half_duplex:
        return 0.0 * time + 1.0
    busy = total(time) if stage.tdma else ops.xp.exp(ops.xp.log(total(((time + 1e-6) ** 4) ** 4)) / 16)
    return 1 - ops.xp.minimum(busy, budget)


def charging_odds(ops: Backend, hardware: Hardware, received: Array, costs: Array, beam_energy: Array) -> Array:
    """The beam's time over the senders', if it is to stay under its cap and clear of saturation.

    ``costs`` weigh the users, by their parts in the beam's energy.
    """
    saturating = total(costs * received / hardware.saturation) / (total(costs) + _LEAST * hardware.max_beam)
    wish = ops.xp.minimum(0.02 + beam_energy / hardware.max_beam + saturating, 1.0)
    return wish * (1 + wish)
