"""The neural policy as a controller, in NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wpmec_agents.neural.network import Backend, decide, layer_shapes
from wpmec_agents.neural.units import Units
from wpmec_gym import InputError, Scenario, SlotState, Statistics
from wpmec_gym.numerics import priced_beams


def run_beams(channel: np.ndarray, bids: np.ndarray, tolerance: float, differentiate: bool) -> tuple[np.ndarray, ...]:
    """Surplus, price, −d surplus / d price, cost, and if asked for d price / d need (see ``priced_beams``)."""
    batch, users, _ = channel.shape
    out, cost, response = np.empty_like(bids), np.empty(batch), np.empty((batch, users, users * differentiate))
    priced_beams(channel, bids, tolerance, out, cost, response)
    return *out, cost, response


def _beam(channel: np.ndarray, need: Any, worth: Any, reach: Any, tolerance: float) -> tuple[Any, Any, Any]:
    surplus, price, _, cost, _ = run_beams(channel, np.array([need, worth, reach]), tolerance, False)
    return surplus, price, cost


_NUMPY = Backend(
    np,
    lambda values, weight, bias: values @ weight.T + bias,
    lambda values: 0.5 * values * (1 + np.tanh(0.5 * values)),
    lambda values: np.logaddexp(values, 0.0),
    lambda values: values.astype(np.float32),
    lambda values: values.astype(np.float64),
    _beam,
)


class NeuralPolicy:
    """Its weights are shared across users, so it plays any number of users, antennas and slots."""

    def __init__(self, arrays: Mapping[str, np.ndarray], scenario: Scenario | None = None) -> None:
        passes = max(sum(name.endswith(".read.bias") for name in arrays), 1)
        for layer, shape in layer_shapes(np.size(arrays.get("pass0.read.bias", ())), passes).items():
            for name, wanted in ((f"{layer}.weight", shape), (f"{layer}.bias", shape[:1])):
                if name not in arrays or arrays[name].shape != wanted:
                    raise InputError(f"the weights lack {name} of shape {wanted}")
        self._weights, self.scenario = dict(arrays), scenario
        self._units: Any = None

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        if self._units is None or self._units.statistics is not statistics:
            self._units = Units(statistics)

    def act(self, state: SlotState) -> dict[str, Any]:
        units, nothing = self._units, np.zeros_like(state.queue)
        if state.slots_left == 1 or not (state.queue.any() or state.backlog or units.statistics.arrivals.any()):
            return {
                "local_bits": state.queue,
                "offload_bits": nothing,
                "beam_power": nothing,
                "server_bits": state.backlog,
            }
        sight = units.see(state.downlink[None], state.uplink_gain[None], state.arrivals[None])
        queue, battery = (state.queue / units.user_bits)[None], (state.battery / units.user_energy)[None]
        backlog = np.array([[state.backlog / units.server_bits]])
        decision = decide(_NUMPY, self._weights, units.constants, sight, state.slots_left, queue, battery, backlog)
        return {
            "local_bits": decision.local[0] * units.user_bits,
            "offload_bits": decision.offload[0] * units.user_bits,
            "beam_power": decision.harvest[0] * units.user_energy / units.statistics.system.slot_duration,
            "server_bits": decision.server[0] * units.server_bits,
        }
