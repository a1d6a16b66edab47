"""Where an agent's gap comes from."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from wpmec_gym import InputError, Instance, Schedule, check_schedule
from wpmec_gym.checks import check_integer
from wpmec_oracles.playing.played import json_fit
from wpmec_oracles.playing.setups import Setup
from wpmec_oracles.sampling import gaps
from wpmec_oracles.sampling.reliability import warn_if_unreliable, why_unreliable
from wpmec_oracles.scoring.arguments import Subject, find_subject, prepared, system_of
from wpmec_oracles.scoring.batches import plan_batches, play_episodes, stream_name
from wpmec_oracles.scoring.causes import causes_of, split_cost
from wpmec_oracles.solvers.oracle import solve
from wpmec_oracles.workers.parallel import parallel_map

_Sums = tuple[np.ndarray, list[float], float]  # Over some episodes: the terms, each one's cost, and the optimum.


@dataclass(frozen=True, eq=False)
class Explanation:
    """A gap by cause, slot and user. Costs are mean joules an episode, and shares are fractions of the optimum."""

    shares: dict[str, np.ndarray]  # for each cause: (slots, users + 1), with the access point after the users
    cost: float
    optimal_cost: float
    episodes: int
    played: dict[str, Any] = field(default_factory=dict)  # as in ``Report``; empty for a schedule
    unreliable_reason: str | None = None  # as in ``Report``

    @property
    def reliable(self) -> bool:
        """As in ``Report``."""
        return self.unreliable_reason is None

    @property
    def gap(self) -> float:
        """Total cost over total optimal cost, minus one: the gap that ``evaluate`` reports."""
        return float(gaps.excess(self.cost, self.optimal_cost))

    @property
    def causes(self) -> dict[str, float]:
        """Each cause's share. None is negative, and they sum to ``gap``."""
        return {name: float(share.sum()) for name, share in self.shares.items()}

    def summary(self) -> dict[str, Any]:
        """The shares, in all, by slot and by user, fit for JSON: an infinite one, over a zero optimum, is None."""
        values = {name: getattr(self, name) for name in ("episodes", "gap", "cost", "optimal_cost", "causes")}
        values["by_slot"] = {name: share.sum(axis=1).tolist() for name, share in self.shares.items()}
        values["by_user"] = {name: share[:, :-1].sum(axis=0).tolist() for name, share in self.shares.items()}
        values["access_point"] = {name: float(share[:, -1].sum()) for name, share in self.shares.items()}
        return json_fit(values | {name: getattr(self, name) for name in ("played", "reliable", "unreliable_reason")})


def _split(instance: Instance, schedule: Schedule, cost: float) -> _Sums:
    solution = solve(instance)
    return split_cost(instance, schedule, solution.prices).clip(0.0), [cost], solution.cost


def _add(parts: Iterable[_Sums]) -> _Sums:
    terms, costs, optimum = np.zeros(()), [], 0.0
    for part in parts:
        terms, optimum = terms + part[0], optimum + part[2]
        costs += part[1]
    return terms, costs, optimum


def _play_and_split(agent: Any, subject: Subject, setup: Setup, name: str, seed: int, batch: range) -> _Sums:
    instances, episodes = play_episodes(agent, subject, setup, name, seed, batch, schedules=True)
    played = zip(instances, episodes, strict=True)
    return _add(_split(instance, episode.schedule, episode.cost) for instance, episode in played if episode.schedule)


def _explanation(sums: _Sums, subject: Subject, played: dict[str, Any]) -> Explanation:
    """The terms reach down to the lower bound, which is a hair under the optimum. Each gives up its part of that."""
    terms, costs, optimum = sums
    cost, episodes, reason = sum(costs), len(costs), why_unreliable(np.array(costs), subject)
    gap = max(float(gaps.excess(cost, optimum)), 0.0)
    shares = np.multiply(terms / (terms.sum() or 1.0), gap, out=np.zeros_like(terms), where=terms > 0)
    by_cause = dict(zip(causes_of(system_of(subject)), shares, strict=True))
    return Explanation(by_cause, cost / episodes, optimum / episodes, episodes, played, reason)


def _explain_schedule(schedule: Schedule, subject: Subject) -> Explanation:
    if not isinstance(subject, Instance):
        raise InputError("a schedule belongs to one episode, so give its instance instead of a scenario")
    check = check_schedule(subject, schedule)
    if not check.feasible:
        raise InputError(f"the schedule is infeasible, so it has no gap: {check.violations[0]}")
    return _explanation(_split(subject, schedule, check.cost), subject, {})


def explain(
    agent: Any,
    scenario: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    instance: Instance | str | os.PathLike[str] | None = None,
    split: str = "test",
    version: int | None = None,
    wrappers: Any = None,
    assumed_scenario: Any = None,
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Explanation:
    """Split an agent's gap exactly, by cause, slot and user.

    The arguments are those of ``evaluate``, and the same ones give the same episodes, play and gap.
    ``agent`` may also be a feasible ``Schedule`` of an ``instance``.
    """
    if isinstance(agent, Schedule):
        return _explain_schedule(agent, find_subject(scenario, instance, split, **keywords)[0])
    keywords |= {"instance": instance, "split": split, "version": version, "wrappers": wrappers}
    with prepared([agent], scenario, assumed_scenario=assumed_scenario, **keywords) as (subject, [(agent, setup)]):
        task = partial(_play_and_split, agent, subject, setup, stream_name(split), check_integer("seed", seed, 0))
        batches, label = plan_batches(subject, setup, episodes), "Explaining" if progress else None
        parts = parallel_map(task, batches, jobs, cluster, label, carried=f"the agent {setup.played['agent']}")
        explanation = _explanation(_add(parts), subject, setup.played)
    warn_if_unreliable("gap", explanation.unreliable_reason, explanation.episodes)
    return explanation
