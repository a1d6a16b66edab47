"""One decision of the neural policy, written once for NumPy and torch.

The network sees each user, the mean over users, and the users that its channel overlaps with. It sets each
user's bits and what stored energy is worth to it. A priced beam turns those values into a covariance, so
the network never has to learn the channels' geometry. A further pass sees that beam's prices and revises.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from wpmec_agents.neural.units import Array, Constants, Sight

STATE_FEATURES, FEEDBACK_FEATURES, OUTPUTS = 16, 5, 5
TRIAL_TOLERANCE, FINAL_TOLERANCE = 1e-2, 3e-4
_SHARPNESS = 16.0  # Of the smooth minimum, which keeps gradients alive where a queue is emptied.
_TINY = 1e-9


class Backend(NamedTuple):
    xp: Any  # numpy or torch
    linear: Callable[[Array, Array, Array], Array]
    silu: Callable[[Array], Array]
    softplus: Callable[[Array], Array]
    single: Callable[[Array], Array]  # to float32, for the network
    double: Callable[[Array], Array]  # to float64, for the physics
    # (channel, need, worth, reach, tolerance) -> surplus, price, cost
    beam: Callable[..., tuple[Array, Array, Array]]


class Decision(NamedTuple):
    local: Array  # (batch, users)
    offload: Array
    server: Array  # (batch, 1)
    harvest: Array  # (batch, users)
    battery: Array  # after the slot
    beam_energy: Array  # (batch,)


def layer_shapes(width: int, passes: int) -> dict[str, tuple[int, int]]:
    """Each layer's (outputs, inputs)."""
    shapes = {}
    for index in range(passes):
        shapes[f"pass{index}.read"] = width, FEEDBACK_FEATURES if index else STATE_FEATURES
        shapes |= {f"pass{index}.{name}": (width, width) for name in ("own", "all", "near", "mix")}
        shapes[f"pass{index}.write"] = OUTPUTS, width
    return shapes


def work_energy(ops: Backend, constants: Constants, sight: Sight, local: Array, offload: Array) -> Array:
    exponent = (constants.offload_rate * offload).clip(max=55.0)
    return constants.local_cost * local**3 + sight.offload_cost * ops.xp.expm1(exponent)


def _up_to(ops: Backend, log_wish: Array, limit: Array) -> Array:
    """A smooth min(exp(log_wish), limit)."""
    excess = _SHARPNESS * (ops.xp.log(limit + _TINY) - log_wish)
    return limit * ops.xp.exp(ops.softplus(excess) * (-1 / _SHARPNESS))


def _bits(
    ops: Backend, constants: Constants, sight: Sight, output: Array, log_pace: Array, queue: Array
) -> tuple[Array, Array]:
    """Local and offloaded bits. A zero output is an even pace, split near equal marginal energy."""
    xp, rate = ops.xp, constants.offload_rate
    served = _up_to(ops, log_pace + 0.3 * output[..., 0], queue)
    # The split solves x + ln x = y for x = rate·local/2, here by Winitzki's approximation.
    y = 0.5 * (xp.log(sight.offload_cost * (rate**3 / (12 * constants.local_cost))) + rate * served)
    soft = ops.softplus(y) + 1e-100
    x = soft * (1 - xp.log1p(soft) / (2 + soft))
    local = _up_to(ops, xp.log(x * (2 / rate)) + output[..., 1] / (1 + x), served)
    return local, served - local


def _think(
    ops: Backend, weights: Mapping[str, Array], name: str, hidden: Any, features: Array, overlap: Array
) -> tuple[Array, Array]:
    def layer(part: str, values: Array) -> Array:
        return ops.linear(values, weights[f"{name}.{part}.weight"], weights[f"{name}.{part}.bias"])

    hidden = hidden + layer("read", ops.single(features))
    active = ops.silu(hidden)
    mixed = layer("own", active) + layer("all", active.mean(axis=1, keepdims=True)) + layer("near", overlap @ active)
    hidden = hidden + layer("mix", ops.silu(mixed))
    return hidden, ops.double(layer("write", ops.silu(hidden)))


def decide(
    ops: Backend,
    weights: Mapping[str, Array],
    constants: Constants,
    sight: Sight,
    left: int,
    queue: Array,
    battery: Array,
    backlog: Array,
) -> Decision:
    """Decide a slot that is not the last, for a batch. ``left`` counts this slot, and ``backlog`` is (batch, 1)."""
    xp, size = ops.xp, constants.size
    users, antennas = sight.channel.shape[-2:]
    work = queue + constants.mean_arrival * (left - 2)
    last_slot = 0.0 if constants.last_slot_arrivals else 1 - constants.offload_share
    log_pace = xp.log(work / (left - 1 + last_slot) + _TINY)
    coming = constants.offload_share * (work * constants.bit_share).sum(axis=1, keepdims=True)
    log_server_pace = xp.log((backlog + coming) / left + _TINY)

    stored, ones = battery / size, xp.ones_like(queue)
    clock = 4 / left - 1, 2 * left / constants.slots - 1, float(left == 2), float(left == 3)
    amounts = 2 * xp.log(queue + 0.3), 2 * xp.log1p(stored) - 1, 0.5 * xp.log(stored + 0.03), xp.tanh(0.5 * stored)
    paces = (
        3 * log_pace.clip(-2.0),
        queue.clip(max=4.0) - 1,
        2 * xp.log(backlog + 0.3) * ones,
        3 * log_server_pace.clip(-2.0) * ones,
    )
    features = xp.concatenate([sight.fixed, xp.stack([*amounts, *paces, *(ones * x for x in clock)], axis=-1)], axis=-1)

    output: Array = 0.0
    hidden, overlap = 0.0, ops.single(sight.overlap)
    passes = sum(name.endswith(".read.bias") for name in weights)
    for index in range(passes):
        hidden, change = _think(ops, weights, f"pass{index}", hidden, features, overlap)
        output = (output + change).clip(-20.0, 20.0)
        local, offload = _bits(ops, constants, sight, output, log_pace, queue)
        spent = work_energy(ops, constants, sight, local, offload)
        need = (spent - battery).clip(0.0)
        worth = antennas / (users**0.5 + antennas**0.5) ** 2 * xp.exp(0.5 * output[..., 2])
        reach = size * xp.exp(0.5 * output[..., 3])
        final = index == passes - 1
        surplus, price, cost = ops.beam(
            sight.channel, need, worth, reach, FINAL_TOLERANCE if final else TRIAL_TOLERANCE
        )
        after = battery - spent + need + surplus
        if not final:
            seen = (
                price + 0.02,
                price / worth + 0.1,
                after / size + 0.1,
                spent / size + 0.1,
                (need + surplus) / size + 0.1,
            )
            features = xp.log(xp.stack(seen, axis=-1))
    server = _up_to(ops, log_server_pace + 0.1 * output[..., 4].mean(axis=1, keepdims=True), backlog)
    return Decision(local, offload, server, need + surplus, after, cost)
