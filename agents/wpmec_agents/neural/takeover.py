"""Handing an episode to another network once its slots contradict the statistics."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wpmec_agents.common.change_points import ChangeDetector
from wpmec_agents.neural.decision_rule import DecisionRule, TimeSharingRule
from wpmec_agents.neural.network import Backend
from wpmec_agents.neural.weights import Arrays, network_for
from wpmec_gym import Statistics


class Takeover:
    """Follows a batch of episodes. At each change, the episode gets a new rule that knows only the slots since."""

    def __init__(self, ops: Backend, weights: Arrays, statistics: Statistics) -> None:
        shares_time, self._statistics = statistics.system.shares_time, statistics
        self._kind = TimeSharingRule if shares_time else DecisionRule
        unknown = replace(statistics, process=None, square_arrivals=None)
        self._arguments = ops, network_for(weights, shares_time), [unknown], True

    def begin(self, plays: int) -> None:
        self._changes = ChangeDetector(self._statistics, plays)
        self._slots: list[list[np.ndarray]] = []
        self._rules: dict[int, DecisionRule] = {}

    def see(self, slot: Sequence[np.ndarray]) -> dict[int, DecisionRule]:
        """The rules that are to decide this slot, by the rows of the episodes that have changed."""
        for row in np.flatnonzero(self._changes.see(*slot)).tolist():
            self._rules[row] = self._kind(*self._arguments)
            earlier = [[values[row : row + 1] for values in seen] for seen in self._slots]
            self._rules[row].catch_up(earlier, self._changes.start[row])
        self._slots.append([values.copy() for values in slot])
        return self._rules
