"""Futures for the predictive controllers: from the scenario's distribution, or from the slots seen so far."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wpmec_agents.common.change_points import ChangeDetector
from wpmec_gym import SlotState, Statistics
from wpmec_gym.scenarios import Process
from wpmec_oracles import Tree
from wpmec_oracles.sampling import sample_tree

_POOLING = 2.0  # A user's mean task counts the other users' as this many samples of its own.
_SETTLED_SLOTS = 6  # A level that rests on fewer may be a passing fade, or one large task.
_MOST_RECOVERY = 2.0  # Half of such falls are taken to pass, which halves the mean price of energy.


def fit_process(history: Sequence[SlotState]) -> Process:
    """Rayleigh fading and on/off arrivals with the moments of the slots seen so far."""
    users, antennas = history[0].downlink.shape
    gains = np.array([(np.abs(state.downlink) ** 2).sum(axis=1) for state in history])
    mean_gain = gains.mean(axis=0)
    # Under Rayleigh fading with correlation ρ, the relative gain changes by 2(1 − ρ²)/antennas in mean square.
    change = np.mean(np.diff(gains / mean_gain, axis=0) ** 2) * antennas / 2 if len(history) > 1 else 1.0

    arrivals = np.array([state.arrivals for state in history])
    on = arrivals > 0
    pooled = arrivals.sum() / max(on.sum(), 1)
    size = (arrivals.sum(axis=0) + _POOLING * pooled) / (on.sum(axis=0) + _POOLING)
    spread = min(np.sqrt(3) * np.std((arrivals / np.where(size > 0, size, 1))[on]), 1.0) if on.any() else 0.0
    share = (on.sum() + 0.5) / (on.size + 0.5)
    start = ((on[1:] & ~on[:-1]).sum() + share) / ((~on[:-1]).sum() + 1)
    stop = ((~on[1:] & on[:-1]).sum() + 1 - share) / (on[:-1].sum() + 1)
    fading = np.zeros((users, antennas), complex), mean_gain / antennas, float(np.sqrt(max(1 - change, 0.0)))
    return Process(*fading, size * (1 - spread), size * (1 + spread), start, stop)


class Forecaster:
    """Draws futures for one episode. Call ``sample`` or ``expected`` once in every slot."""

    def __init__(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._statistics, self._rng = statistics, rng
        self._history: list[SlotState] = []
        self._changes = ChangeDetector(statistics)

    @property
    def settled(self) -> bool:
        """Whether the last forecast rests on enough to buy energy ahead for."""
        return self._knows_process or len(self._history) - self._changes.start[0] >= _SETTLED_SLOTS

    @property
    def recovery(self) -> np.ndarray:
        """A factor on each user's future downlink gain. A fall that has only just been seen may be a passing outage."""
        if self.settled or not self._changes.changed[0]:
            return np.ones(1)
        fall = self._statistics.downlink_gain / (np.abs(self._history[-1].downlink) ** 2).sum(axis=1)
        return np.clip(fall, 1.0, _MOST_RECOVERY)

    @property
    def _knows_process(self) -> bool:
        return self._statistics.process is not None and not self._changes.changed[0]

    def _model(self, state: SlotState) -> tuple[Process, np.ndarray]:
        """The process, and each user's mean uplink gain over the one that the process has."""
        self._history.append(state)
        self._changes.see(state.downlink[None], state.uplink_gain[None], state.arrivals[None])
        if self._statistics.process and self._knows_process:
            return self._statistics.process, np.ones_like(state.uplink_gain)
        since = self._history[self._changes.start[0] :]
        process = fit_process(since)
        return process, np.mean([seen.uplink_gain for seen in since], axis=0) / process.mean_gain

    def _draw(self, process: Process, ratio: np.ndarray, state: SlotState, branching: Sequence[int]) -> Tree:
        statistics, seen = (
            replace(self._statistics, process=process),
            replace(state, uplink_gain=state.uplink_gain / ratio),
        )
        tree = sample_tree(statistics, branching, self._rng, seen)
        tree.uplink_gain[...] *= ratio
        if len(branching) + 1 < state.slots_left:  # A window's end acts as a deadline, with no new tasks.
            tree.arrivals[-int(np.prod(branching)) :] = 0.0
        return tree

    def sample(self, state: SlotState, branching: Sequence[int]) -> Tree:
        """A tree of futures, rooted at this slot."""
        return self._draw(*self._model(state), state, branching)

    def expected(self, state: SlotState, slots: int) -> Tree:
        """One future of ``slots``, this one included: mean gains and arrivals, with sampled channel directions."""
        process, ratio = self._model(state)
        tree = self._draw(process, ratio, state, [1] * (slots - 1))
        ahead = np.arange(1, slots)[:, None]
        kept = process.correlation**ahead
        fresh = (1 - kept**2) * process.scattered_gain * state.downlink.shape[1]
        downlink = (np.abs(process.direct + kept[..., None] * (state.downlink - process.direct)) ** 2).sum(
            axis=-1
        ) + fresh
        tree.downlink[1:] *= np.sqrt(downlink / (np.abs(tree.downlink[1:]) ** 2).sum(axis=-1))[..., None]
        tree.uplink_gain[1:] = kept**2 * state.uplink_gain + (1 - kept**2) * process.mean_gain * ratio
        memory = (1 - process.start_probability - process.stop_probability) ** ahead
        on = process.on_share + ((state.arrivals > 0) - process.on_share) * memory
        tree.arrivals[1:] = on * (process.min_bits + process.max_bits) / 2
        if slots < state.slots_left or not self._statistics.last_slot_arrivals:
            tree.arrivals[-1] = 0.0
        return tree
