"""The neural policy as a controller, in NumPy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wpmec_agents.common.beams import run_beams
from wpmec_agents.common.pretrained import Pretrained
from wpmec_agents.neural.decision_rule import DecisionRule
from wpmec_agents.neural.format1_rule import Format1Rule, is_format1
from wpmec_agents.neural.network import Backend, Stocks, Table, network_size
from wpmec_agents.neural.tape import Call
from wpmec_gym import InputError, Scenario, SlotState, Statistics

AnyRule = DecisionRule | Format1Rule


def _table(rows: Sequence[np.ndarray]) -> np.ndarray:
    table = np.empty((len(rows), *rows[0].shape))
    for index, row in enumerate(rows):
        table[index] = row
    return table


def _beam(channel: np.ndarray, bids: Table, tolerance: float) -> Table:
    surplus, price, _, cost, _ = run_beams(channel, bids, tolerance, False)
    return _table([surplus, price, cost[:, None]])


def _linear(values: np.ndarray, weight: np.ndarray, bias: np.ndarray) -> np.ndarray:
    result = values.reshape(-1, values.shape[-1]) @ weight.T  # One product for the whole batch.
    result += bias
    return result.reshape(*values.shape[:-1], -1)


def _silu(values: np.ndarray) -> np.ndarray:
    half = 0.5 * values
    result = np.tanh(half)
    result += 1
    result *= half
    return result


_NUMPY = Backend(
    np,
    np.asarray,
    _linear,
    _silu,
    lambda values: np.maximum(values, 0.0) + np.log1p(np.exp(-np.abs(values))),
    lambda values: values.astype(np.float32, copy=False),
    lambda values: values.astype(np.float64),
    _table,
    lambda table: table.astype(np.float32).transpose(1, 2, 0),
    lambda block, constant, *tables: Call(block, constant, tables, (False,) * len(tables)).results(),
    _beam,
)


def rule_of(arrays: Mapping[str, np.ndarray]) -> type[AnyRule]:
    """The rule that some weights are for. They must have all its layers."""
    rule: type[AnyRule] = Format1Rule if is_format1(arrays.get("pass0.read.weight", ())) else DecisionRule
    for layer, shape in rule.layer_shapes(*network_size(arrays)).items():
        for name, wanted in ((f"{layer}.weight", shape), (f"{layer}.bias", shape[:1])):
            if name not in arrays or arrays[name].shape != wanted:
                raise InputError(f"the weights lack {name} of shape {wanted}")
    return rule


class NeuralPolicy(Pretrained):
    """Its weights are shared across users, so it plays any number of users, antennas and slots."""

    def __init__(self, arrays: Mapping[str, np.ndarray], scenario: Scenario | None = None) -> None:
        self._kind, self.weights, self.scenario = rule_of(arrays), dict(arrays), scenario
        self._statistics: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """Without the episode in progress."""
        return self.__dict__ | {"_statistics": None, "_rule": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        if "_weights" in state:  # As the first release pickled it.
            NeuralPolicy.__init__(self, state["_weights"], state["scenario"])

    def begin(self, statistics: Statistics, rng: np.random.Generator | None = None) -> None:
        self._warn_if_not_chosen(statistics)
        if self._statistics is not statistics:
            self._statistics, self._rule = statistics, self._kind(_NUMPY, self.weights, [statistics])
        self._expected: tuple[int, int] | None = None  # the slots left and episodes that continue the last call

    def act(self, state: SlotState) -> dict[str, Any]:
        slot = state.downlink[None], state.uplink_gain[None], state.arrivals[None]
        stocks = Stocks(state.queue[None], state.battery[None], np.array([[state.backlog]]))
        return {key: values[0] for key, values in self._act(slot, state.slots_left, stocks).items()}

    def act_on_batch(self, observations: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """``act`` for the physical observations of a vector environment, whose episodes are all in the same slot."""
        left = observations["slots_left"]
        if (left != left[0]).any() or not left.all():
            raise InputError("the episodes of a batch must be unfinished and in the same slot: reset them together")
        downlink = observations["downlink"][..., 0] + 1j * observations["downlink"][..., 1]
        stocks = Stocks(observations["queue"], observations["battery"], observations["backlog"])
        return self._act((downlink, observations["uplink_gain"], observations["arrivals"]), int(left[0, 0]), stocks)

    def _act(self, slot: Sequence[np.ndarray], left: int, stocks: Stocks) -> dict[str, np.ndarray]:
        nothing = np.zeros_like(stocks.queue)
        if self._expected != (left, len(nothing)):
            self._rule.begin(len(nothing))
        self._expected = left - 1, len(nothing)
        local, offload, server, harvest = stocks.queue, nothing, stocks.backlog, nothing
        if left > 1 or self._rule.decides_last_slot:
            local, offload, server, harvest, *_ = self._rule.decide(slot, left, _table(stocks))
        if not self._statistics.arrivals.any():  # With no work in sight, there is nothing to charge for.
            harvest = harvest * (stocks.queue.any(axis=1, keepdims=True) | (stocks.backlog > 0))
        power = harvest / self._statistics.system.slot_duration
        return {"local_bits": local, "offload_bits": offload, "beam_power": power, "server_bits": server[:, :1]}
