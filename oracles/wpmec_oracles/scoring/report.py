"""An agent's score on a set of episodes."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wpmec_gym import InputError
from wpmec_gym.files import PathLike, write_text
from wpmec_oracles.floor.estimate import Floor
from wpmec_oracles.playing.played import json_fit
from wpmec_oracles.sampling import gaps

FORMAT_VERSION = 1
_PER_EPISODE = ("energies", "beam_energies", "server_energies", "optimal_energies", "costs", "optimal_costs")


@dataclass(frozen=True, eq=False)
class Report:
    """An agent's score. Energies and costs are in joules, means are per episode, and gaps are fractions.

    Gaps compare costs: energy, plus ``drop_cost`` for each dropped bit. Where nothing can be dropped, cost is energy.
    """

    beam_energies: np.ndarray  # (episodes,)
    server_energies: np.ndarray  # (episodes,)
    optimal_energies: np.ndarray  # (episodes,)
    decision_time: float  # seconds a slot in the median episode, which leaves out compiling and loading
    floor: Floor | None = None  # for a built-in scenario
    drops: np.ndarray | float = 0.0  # bits: (episodes,)
    optimal_drops: np.ndarray | float = 0.0  # bits: (episodes,)
    # J/bit. If the users have their own, it is the mean over each episode's drops: (episodes,)
    drop_cost: np.ndarray | float = 0.0
    arrived_bits: float = 0.0  # in all the episodes together
    played: dict[str, Any] = field(default_factory=dict)  # the agent, its weights, and all that it was played with
    unreliable_reason: str | None = None  # why ``gap`` and ``gap_ci`` cannot be trusted
    optimal_drop_cost: np.ndarray | None = None  # the oracle's ``drop_cost``, if the users have their own

    @property
    def reliable(self) -> bool:
        """False if a few episodes make most of the mean, or if there are too few for an interval."""
        return self.unreliable_reason is None

    @property
    def episodes(self) -> int:
        return len(self.optimal_energies)

    @property
    def energies(self) -> np.ndarray:
        return self.beam_energies + self.server_energies

    @property
    def costs(self) -> np.ndarray:
        return self.energies + self.drop_cost * self.drops

    @property
    def optimal_costs(self) -> np.ndarray:
        drop_cost = self.drop_cost if self.optimal_drop_cost is None else self.optimal_drop_cost
        return self.optimal_energies + drop_cost * self.optimal_drops

    @property
    def gaps(self) -> np.ndarray:
        """Each episode's own gap."""
        return gaps.excess(self.costs, self.optimal_costs)

    @property
    def gap(self) -> float:
        """Total cost over total optimal cost, minus one."""
        return gaps.gap(self.costs, self.optimal_costs)

    @cached_property
    def gap_ci(self) -> tuple[float, float]:
        """The 95% percentile bootstrap interval, over episodes."""
        return gaps.gap_interval(self.costs, self.optimal_costs)

    @property
    def median_gap(self) -> float:
        return float(np.median(self.gaps))

    @property
    def worst_gap(self) -> float:
        """The mean gap of the worst 5% of the episodes."""
        return float(np.sort(self.gaps)[-math.ceil(self.episodes / 20) :].mean())

    @property
    def energy(self) -> float:
        return float(self.energies.mean())

    @property
    def beam_energy(self) -> float:
        return float(self.beam_energies.mean())

    @property
    def server_energy(self) -> float:
        return float(self.server_energies.mean())

    @property
    def optimal_energy(self) -> float:
        return float(self.optimal_energies.mean())

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    @property
    def optimal_cost(self) -> float:
        return float(self.optimal_costs.mean())

    @property
    def dropped_bits(self) -> float:
        return float(np.mean(self.drops))

    @property
    def dropped_share(self) -> float:
        """Of all the bits that arrived."""
        return float(np.sum(self.drops)) / (self.arrived_bits or 1.0)

    @property
    def optimal_dropped_share(self) -> float:
        return float(np.sum(self.optimal_drops)) / (self.arrived_bits or 1.0)

    def difference(self, other: Any) -> tuple[float, tuple[float, float]]:
        """This gap minus another agent's on the same episodes, with a paired 95% interval."""
        if not isinstance(other, Report):  # A method's runs, whose spread counts too.
            difference, (low, high) = other.difference(self)
            return -difference, (-high, -low)
        check_same_episodes(self, other)
        optimum = self.optimal_costs
        paired = gaps.resampled_gaps(self.costs, optimum) - gaps.resampled_gaps(other.costs, optimum)
        return self.gap - other.gap, gaps.interval(paired)

    def summary(self) -> dict[str, Any]:
        """The headline numbers, fit for JSON: an infinite gap, over a zero optimum, is None."""
        names = ["episodes", "gap", "gap_ci", "median_gap", "worst_gap", "energy", "beam_energy", "server_energy"]
        names += ["optimal_energy", "cost", "optimal_cost", "dropped_bits", "dropped_share", "optimal_dropped_share"]
        values = {
            name: getattr(self, name) for name in [*names, "decision_time", "reliable", "unreliable_reason", "played"]
        }
        values |= {name: self.floor and getattr(self.floor, name) for name in ("floor", "floor_ci")}
        return json_fit(values)

    def save(self, path: PathLike, **context: Any) -> None:
        """Write the summary and the per-episode energies and costs as JSON."""
        arrays = {name: getattr(self, name).tolist() for name in _PER_EPISODE}
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, **context, **self.summary(), **arrays}) + "\n")


def check_same_episodes(one: Report, other: Report) -> None:
    if one.episodes != other.episodes or not np.allclose(one.optimal_costs, other.optimal_costs, rtol=1e-5, atol=0):
        raise InputError("the two reports are not on the same episodes: use one scenario, seed and count")
