"""A method's score: several training runs on the same episodes."""

import json
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from wpmec_gym import InputError
from wpmec_gym.files import PathLike, write_text
from wpmec_oracles.playing.played import json_fit
from wpmec_oracles.sampling import gaps
from wpmec_oracles.sampling.reliability import heavy_tail
from wpmec_oracles.scoring.report import FORMAT_VERSION, Report, check_same_episodes


@dataclass(frozen=True, eq=False)
class RunsReport:
    """A method's score, as the mean over its training runs. Costs are joules an episode, and gaps are fractions.

    Its intervals add two errors: a bootstrap over the episodes, and Student's t over the runs. With one run the
    second is unknown and left out, so the interval is then that of a policy, not of a method.
    """

    reports: tuple[Report, ...]  # one for each run

    def __post_init__(self) -> None:
        object.__setattr__(self, "reports", tuple(self.reports))
        if not self.reports:
            raise InputError("reports is empty: give one for each training run")
        for report in self.reports[1:]:
            check_same_episodes(self.reports[0], report)

    @property
    def runs(self) -> int:
        return len(self.reports)

    @property
    def episodes(self) -> int:
        """That each run played."""
        return self.reports[0].episodes

    @property
    def gaps(self) -> np.ndarray:
        """Each run's gap."""
        return np.array([report.gap for report in self.reports])

    @property
    def gap(self) -> float:
        """The mean of the runs' gaps."""
        return float(self.gaps.mean())

    @cached_property
    def gap_ci(self) -> tuple[float, float]:
        """The 95% interval, over runs and episodes. It stops at zero, as no method beats the optimum."""
        low, high = gaps.interval(self._samples(self.reports[0].optimal_costs))
        return max(low, min(self.gap, 0.0)), high

    @property
    def cost(self) -> float:
        return float(self._costs.mean())

    @property
    def optimal_cost(self) -> float:
        return self.reports[0].optimal_cost

    @property
    def played(self) -> dict[str, Any]:
        """As in ``Report``, of the first run."""
        return self.reports[0].played

    @cached_property
    def unreliable_reason(self) -> str | None:
        """Why ``gap`` and ``gap_ci`` cannot be trusted: as in ``Report``, or because runs are copies of each other."""
        for (first, one), (second, other) in combinations(enumerate(self.reports, 1), 2):
            if np.array_equal(one.costs, other.costs):
                return f"runs {first} and {second} have identical results, so they do not show the spread between seeds"
        reasons = [report.unreliable_reason for report in self.reports]
        if all(reasons) or not any(reasons):
            return reasons[0]
        return heavy_tail(self._costs, "episodes")

    @property
    def reliable(self) -> bool:
        return self.unreliable_reason is None

    def difference(self, other: "RunsReport | Report") -> tuple[float, tuple[float, float]]:
        """This gap minus that of another method or agent, with a 95% interval.

        It pairs the episodes, and takes the two methods' runs to be independent.
        """
        other = other if isinstance(other, RunsReport) else RunsReport((other,))
        check_same_episodes(self.reports[0], other.reports[0])
        optimum = self.reports[0].optimal_costs
        return self.gap - other.gap, gaps.interval(self._samples(optimum) - other._samples(optimum))

    def summary(self) -> dict[str, Any]:
        """The headline numbers, and each run's ``summary`` under ``reports``, fit for JSON."""
        names = "runs", "episodes", "gap", "gap_ci", "cost", "optimal_cost", "reliable", "unreliable_reason"
        reports = [report.summary() for report in self.reports]
        return json_fit({name: getattr(self, name) for name in names} | {"reports": reports})

    def save(self, path: PathLike, **context: Any) -> None:
        """Write the summary as JSON, with each run's costs episode by episode."""
        costs = {"costs": [report.costs.tolist() for report in self.reports]}
        costs["optimal_costs"] = self.reports[0].optimal_costs.tolist()
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, **context, **self.summary(), **costs}) + "\n")

    @cached_property
    def _costs(self) -> np.ndarray:
        """Each episode's, in the mean over the runs."""
        return np.mean([report.costs for report in self.reports], axis=0)

    def _samples(self, optimum: np.ndarray) -> np.ndarray:
        return gaps.resampled_gaps(self._costs, optimum) + gaps.run_errors(self.gaps)
