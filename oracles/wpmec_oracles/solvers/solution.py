"""What the solvers return."""

from dataclasses import dataclass, replace

import numpy as np

from wpmec_gym import Schedule, WpmecError


@dataclass(frozen=True, eq=False)
class Prices:
    """Marginal costs at the access point: the suffix sums of the paper's multipliers, made positive."""

    energy: np.ndarray  # Σⱼ≥ᵢ λ, joules per joule that a user spends: (slots, users)
    task: np.ndarray  # −Σⱼ≥ᵢ μ, joules per arriving bit: (slots, users)
    server: np.ndarray  # −Σⱼ≥ᵢ ν, joules per bit of backlog: (slots,)
    # ρ, joules per joule that reaches a user: (slots, users). Without saturation it is ``energy``.
    received: np.ndarray = None  # type: ignore[assignment]
    # π, joules per joule of the beam's cap: (slots,). Without that cap it is zero.
    beam: np.ndarray = None  # type: ignore[assignment]
    # Joules for one more second of the time that is shared: (slots,). Without time sharing it is zero.
    time: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.received is None:
            self.__dict__.update(received=self.energy)
        if self.beam is None:
            self.__dict__.update(beam=np.zeros(len(self.server)))
        if self.time is None:
            self.__dict__.update(time=np.zeros(len(self.server)))


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible schedule and a proof of how good it is. For a tree, the arrays have one row a node."""

    energy: float  # joules that the access point spends on ``schedule``
    lower_bound: float  # a cost that no schedule of the scheme can beat: the dual function (12) at ``prices``
    schedule: Schedule
    prices: Prices
    iterations: int
    retries: int = 0  # restarts with more cautious settings
    dropped_bits: float = 0.0  # by the users and the server
    drop_cost: float = 0.0  # joules for each, in the mean if the users have their own
    # Under binary offloading, true where a user only offloads and false where it only computes: (slots, users).
    modes: np.ndarray | None = None
    proved: bool = True  # whether ``lower_bound`` is within the tolerance of ``cost``

    @property
    def cost(self) -> float:
        """What is minimised, in joules: ``energy``, plus the cost of the dropped bits."""
        return self.energy + self.drop_cost * self.dropped_bits

    @property
    def relative_gap(self) -> float:
        """How far ``cost`` can be above the optimum, as a fraction of it."""
        return (self.cost - self.lower_bound) / self.cost if self.cost else 0.0


class SolverError(WpmecError, RuntimeError):
    """No certified answer was found. ``solution`` is the best uncertified one, if there is any."""

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


def uncertified(solver: str, tolerance: float, best: Solution | None, advice: str = "") -> SolverError:
    found = "it found no schedule"
    if best is not None:
        found = f"the optimum lies between {best.lower_bound:.9g} and {best.cost:.9g} J"
    best = best and replace(best, proved=False)
    return SolverError(f"{solver} could not certify the optimum to {tolerance:g}: {found}{advice}", best)
