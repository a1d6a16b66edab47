"""Model-predictive control: plan ahead in every slot, and play the plan's first step."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import Field, PrivateAttr

from wpmec_agents.common.pretrained import Pretrained
from wpmec_agents.controllers.forecasts import Forecaster
from wpmec_agents.controllers.planning import first_decision
from wpmec_gym import SlotState, Statistics
from wpmec_gym.checks import Settings
from wpmec_oracles import Solution, Tree
from wpmec_oracles.solvers import solve_loosely


class _Predictive(Settings, Pretrained):
    window: int | None = Field(None, ge=2)  # slots to plan, this one included; None reaches the deadline
    gain_factor: float = Field(1.0, gt=0)  # on future downlink gains: below one, it charges sooner
    _forecaster: Forecaster = PrivateAttr()
    _quiet_end: bool = PrivateAttr()

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._warn_if_not_chosen(statistics)
        self._forecaster, self._quiet_end = Forecaster(statistics, rng), not statistics.last_slot_arrivals

    def _slots(self, state: SlotState) -> int:
        return min(self.window or state.slots_left, state.slots_left)

    @abstractmethod
    def _draw(self, state: SlotState) -> Tree: ...

    def forecast(self, state: SlotState) -> Tree:
        """The futures to plan on, rooted at this slot. It takes the place of this slot's ``act``."""
        tree = self._draw(state)
        tree.downlink[1:] *= np.sqrt(self.gain_factor * self._forecaster.recovery)[:, None]
        return tree

    def act(self, state: SlotState) -> dict[str, Any]:
        tree = self.forecast(state)
        return self.decide(tree, solve_loosely(tree))

    def decide(self, tree: Tree, plan: Solution) -> dict[str, Any]:
        """The plan's first step. On a guess it charges nothing ahead: the beam then pays for this slot's work alone."""
        action = first_decision(tree, plan)
        return action if self._forecaster.settled else action | {"beam_power": np.zeros(tree.system.num_users)}


class Mpc(_Predictive):
    """Plans on one forecast: the expected gains and arrivals, given what has been seen."""

    arrival_factor: float = Field(1.0, ge=0)  # on future arrivals: above one, it leaves a safety margin

    def _draw(self, state: SlotState) -> Tree:
        tree = self._forecaster.expected(state, self._slots(state))
        tree.arrivals[1:] *= self.arrival_factor
        return tree


class TreeMpc(_Predictive):
    """Plans on a sampled tree of futures, so it hedges.

    The tree splits into ``first_branches`` at the next slot and into ``last_branches`` at the last slot with
    arrivals, whose surprises cannot be spread over later slots.
    """

    first_branches: int = Field(8, ge=1)
    last_branches: int = Field(4, ge=1)

    def _draw(self, state: SlotState) -> Tree:
        slots = self._slots(state)
        branching = [1] * (slots - 1)
        last = slots - 2 - (self._quiet_end or slots < state.slots_left)
        if branching:
            branching[0] *= self.first_branches
            branching[max(last, 0)] *= self.last_branches
        return self._forecaster.sample(state, branching)
