"""The neural policy as a controller, in NumPy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wpmec_agents.common.beams import run_beams
from wpmec_agents.common.pretrained import Pretrained
from wpmec_agents.neural.decision_rule import DecisionRule
from wpmec_agents.neural.network import Backend, Decision, Stocks, Table
from wpmec_agents.neural.takeover import Takeover
from wpmec_agents.neural.tape import Call
from wpmec_agents.neural.weights import AnyRule, Arrays, network_for, rule_of
from wpmec_gym import InputError, Scenario, SlotState, Statistics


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


class NeuralPolicy(Pretrained):
    """Its weights are shared across users, so it plays any number of users, antennas and slots.

    With ``fallback``, those weights take over an episode whose slots contradict the statistics, and judge by the slots
    since the change. They must have been trained without statistics too, as the general policy was.
    The policy is then also kept from choices that cannot pay.
    """

    def __init__(self, arrays: Arrays, scenario: Scenario | None = None, fallback: Arrays | None = None) -> None:
        self.weights, self.scenario, self._fallback = dict(arrays), scenario, fallback
        self._networks = [network_for(arrays, shares_time) for shares_time in (False, True)]
        self._statistics: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """Without the episode in progress."""
        return self.__dict__ | {"_statistics": None, "_rule": None, "_takeover": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        if "_networks" not in state:  # As earlier releases pickled it.
            NeuralPolicy.__init__(self, state.get("_weights") or state["weights"], state["scenario"])

    def begin(self, statistics: Statistics, rng: np.random.Generator | None = None) -> None:
        self._warn_if_not_chosen(statistics)
        if self._statistics is not statistics:
            network = self._networks[statistics.system.shares_time]
            kind = rule_of(network)
            guard = {"guarded": True} if self._fallback is not None and issubclass(kind, DecisionRule) else {}
            self._statistics, self._rule = statistics, kind(_NUMPY, network, [statistics], **guard)
            self._takeover = None if self._fallback is None else Takeover(_NUMPY, self._fallback, statistics)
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
        nothing, system = np.zeros_like(stocks.queue), self._statistics.system
        if self._expected != (left, len(nothing)):
            self._rule.begin(len(nothing))
            if self._takeover:
                self._takeover.begin(len(nothing))
        self._expected, table = (left - 1, len(nothing)), _table(stocks)
        taken = self._takeover.see(slot) if self._takeover else {}
        players: list[tuple[slice, AnyRule]] = [(slice(None), self._rule)] if len(taken) < len(nothing) else []
        decision = _table(Decision(stocks.queue, nothing, stocks.backlog, nothing, nothing, nothing, nothing))
        for rows, rule in players + [(slice(row, row + 1), rule) for row, rule in taken.items()]:
            if left > 1 or rule.decides_last_slot:
                decision[:, rows] = rule.decide([values[rows] for values in slot], left, table[:, rows].copy())
        local, offload, server, harvest, *_, time = decision
        if not self._statistics.arrivals.any():  # With no work in sight, there is nothing to charge for.
            harvest = harvest * (stocks.queue.any(axis=1, keepdims=True) | (stocks.backlog > 0))
        times = {"offload_time": time * system.slot_duration} if self._rule.decides_time else {}
        action = {"local_bits": local, "offload_bits": offload, "beam_power": harvest / system.slot_duration}
        return action | {"server_bits": server[:, :1]} | times
