"""The network, written once for NumPy and torch.

It sees each user, the mean over users, and the users that its channel overlaps with. Its weights are shared by the
users. It runs in passes, and each pass after the first reads what a trial beam made of the one before.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Array = Any  # NumPy when playing, torch when training
Table = Any  # (rows, batch, users), where what all users share is repeated; in a block, a sequence of rows
Weights = Mapping[str, Array]

TRIAL_TOLERANCE, FINAL_TOLERANCE = 1e-2, 3e-4
TINY = 1e-9
_SHARPNESS = 16.0  # Of the smooth minimum, which keeps gradients alive where a queue is emptied.


class Backend(NamedTuple):
    xp: Any  # numpy or torch
    array: Callable[[np.ndarray], Array]
    linear: Callable[[Array, Array, Array], Array]
    silu: Callable[[Array], Array]
    softplus: Callable[[Array], Array]
    single: Callable[[Array], Array]  # to float32, for the network
    double: Callable[[Array], Array]  # to float64, for the physics
    table: Callable[[Sequence[Array]], Table]
    stack: Callable[[Table], Array]  # to float32, with the rows on the last axis
    # (block, constant, *tables) -> block(backend, constant, *tables). A block is arithmetic on rows and sums over
    # users, and returns tables. It runs as one compiled step.
    run: Callable[..., Sequence[Table]]
    # (channel, (need, worth, reach), tolerance) -> (surplus, price, cost)
    beam: Callable[[np.ndarray, Table, float], Table]


class Stocks(NamedTuple):
    """What a batch of episodes holds, in SI units."""

    queue: Array  # (batch, users)
    battery: Array
    backlog: Array  # (batch, 1)


class Decision(NamedTuple):
    """In bits and joules."""

    local: Array  # (batch, users)
    offload: Array
    server: Array  # (batch, 1)
    harvest: Array  # (batch, users): what to ask of the beam
    battery: Array  # after the slot
    beam_energy: Array  # (batch, 1)
    time: Array  # (batch, users): the share of the slot in which to send, under time sharing


def pass_shapes(width: int, passes: int, state: int, feedback: int, outputs: int) -> dict[str, tuple[int, int]]:
    """Each layer's (outputs, inputs), given the numbers of features and of outputs."""
    shapes = {}
    for index in range(passes):
        shapes[f"pass{index}.read"] = width, feedback if index else state
        shapes |= {f"pass{index}.{name}": (width, width) for name in ("own", "all", "near", "mix")}
        shapes[f"pass{index}.write"] = outputs, width
    return shapes


def network_size(weights: Weights) -> tuple[int, int]:
    """The width, and the number of passes."""
    passes = sum(name.startswith("pass") and name.endswith(".read.bias") for name in weights)
    return int(np.prod(np.shape(weights.get("pass0.read.bias", ())))), max(passes, 1)


def layer(ops: Backend, weights: Weights, name: str, values: Array) -> Array:
    return ops.linear(values, weights[f"{name}.weight"], weights[f"{name}.bias"])


def think(
    ops: Backend, weights: Weights, name: str, hidden: Any, features: Array, overlap: Array
) -> tuple[Array, Array]:
    """One pass: the new hidden state, and the change of the outputs."""
    hidden = hidden + layer(ops, weights, f"{name}.read", ops.single(features))
    active = ops.silu(hidden)
    mixed = (
        layer(ops, weights, f"{name}.own", active)
        + layer(ops, weights, f"{name}.all", active.mean(axis=1, keepdims=True))
        + layer(ops, weights, f"{name}.near", overlap @ active)
    )
    hidden = hidden + layer(ops, weights, f"{name}.mix", ops.silu(mixed))
    return hidden, ops.double(layer(ops, weights, f"{name}.write", ops.silu(hidden)))


def overlaps(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels' squared norms, and their squared correlations with the others, scaled to sum to about one."""
    users, antennas = channel.shape[-2:]
    gram = channel @ channel.conj().swapaxes(-1, -2)
    power, gain = gram.real**2 + gram.imag**2, np.einsum("...kk->...k", gram.real)
    return gain, (power / (gain[..., None] * gain[..., None, :]) - np.eye(users)) * (antennas / max(users - 1, 1))


def total(values: Array) -> Array:
    """The sum over users."""
    return values.sum(axis=1, keepdims=True)


def up_to(ops: Backend, log_wish: Array, limit: Array) -> Array:
    """A smooth min(exp(log_wish), limit)."""
    excess = _SHARPNESS * (ops.xp.log(limit + TINY) - log_wish)
    return limit * ops.xp.exp(ops.softplus(excess) * (-1 / _SHARPNESS))


def product_log(ops: Backend, y: Array) -> Array:
    """The x with x + ln x = y, by Winitzki's approximation."""
    soft = ops.softplus(y) + 1e-100
    return soft * (1 - ops.xp.log1p(soft) / (2 + soft))
