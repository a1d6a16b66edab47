"""Which shipped tuning or weights a built-in agent uses on a scenario or an instance."""

import json
import os
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_gym import SCENARIOS, InputError, Instance, Statistics, System, load_scenario
from wpmec_gym.checks import check_choice
from wpmec_gym.scenarios import ScenarioSource, built_in_name, first_slot_statistics

SHIPPED = Path(__file__).parents[1] / "shipped"
SHARED_ALGORITHMS = ("ppo-v1", "sac-v1", "td3-v1")
GENERAL = "general"  # The neural policy that was trained on many generated scenarios.
FLAT_ALGORITHMS = ("ppo", "sac")  # Their networks fit one length of version 0's observation.
LEARNED = {  # The scenarios that each has weights for.
    name: tuple(scenario for scenario in SCENARIOS if (SHIPPED / f"{name}-{scenario}").is_dir())
    for name in (*FLAT_ALGORITHMS, "neural", *SHARED_ALGORITHMS)
}
SEEDS = ("0", "1", "2")  # Of each of the shared algorithms, on each scenario.
DEFAULT_SCENARIO = "paper"  # Whose weights an agent holds while no scenario is named.


def split_seed(spec: str) -> tuple[str, int]:
    """An agent's name and the seed of its shipped run, from such as "sac-v1@2"."""
    name, marked, seed = spec.partition("@")
    if not marked or name not in SHARED_ALGORITHMS or os.path.exists(spec):
        return spec, 0
    check_choice(f"seed of {name}", seed, SEEDS)
    return name, int(seed)


@cache
def _statistics(name: str) -> Statistics:
    return ScenarioSource(load_scenario(name)).statistics


class Pretrained:
    """A kind of agent for which weights or tuning ship. ``load_agent`` gives it a ``name`` and a ``made_for``."""

    def for_scenario(self, subject: Any) -> Any:
        """The agent to play a scenario or an instance: this one, unless it was loaded with no scenario named."""
        choose = vars(self).get("_choose")
        return choose(self, subject) if choose else self

    def _warn_if_not_chosen(self, statistics: Statistics) -> None:
        """For ``begin``, which a user's own loop calls without asking ``for_scenario``."""
        if "_choose" not in vars(self):
            return
        name, default = vars(self)["name"], _statistics(DEFAULT_SCENARIO)
        means = "downlink_gain", "arrivals", "last_slot_arrivals"
        alike = (np.array_equal(getattr(statistics, key), getattr(default, key)) for key in means)
        if statistics.system != default.system or not all(alike):
            advice = f'name the scenario that it plays: load_agent("{name}", scenario)'
            warnings.warn(
                f"this {name} agent was made for {DEFAULT_SCENARIO}, and plays another: {advice}", stacklevel=3
            )


def controller_tunings() -> dict[str, dict[str, dict[str, Any]]]:
    """Settings by controller and scenario."""
    return json.loads((SHIPPED / "controllers.json").read_text())


def _traits(statistics: Statistics) -> np.ndarray:
    """What makes scenarios call for different behaviour, weighted by how much."""
    system = statistics.system
    exponent = np.log1p(system.offload_rate * statistics.arrivals.mean() * (system.num_users if system.tdma else 1))
    sizes = np.log([system.num_users, system.num_slots])
    kinds = 100.0 * system.shares_time, 20.0 * (system.drop_cost is not None), 10.0 * statistics.last_slot_arrivals
    return np.array([*kinds, 2 * exponent, np.log(statistics.downlink_gain).std(), *sizes])


def _fitting(name: str, known: dict[str, Statistics], system: System) -> dict[str, Statistics]:
    """The scenarios whose version 0 policy can read this system's observations, which have one length."""
    if system.battery_capacity is not None or system.task_deadline is not None:
        raise InputError(
            f"no {name} policy ships for a battery_capacity or a task_deadline: train one, or use {name}-v1 or neural"
        )
    return {key: one for key, one in known.items() if one.system.num_users == system.num_users} or known


def _choices(name: str) -> tuple[str, ...]:
    return LEARNED.get(name) or tuple(controller_tunings()[name])


def _own_name(target: Any) -> str | None:
    return None if isinstance(target, Instance) else built_in_name(load_scenario(target))


def nearest_scenario(name: str, target: Any) -> str:
    """The built-in scenario whose tuning or weights an agent uses on a scenario or an instance, or ``GENERAL``."""
    own = _own_name(target)
    if name == "neural":
        return own if own and own in LEARNED[name] else GENERAL
    choices = _choices(name)
    if own in choices:
        return own
    if own and name in FLAT_ALGORITHMS:
        raise InputError(
            f"no {name} policy ships for {own}, only for {', '.join(choices)}: train one, or use {name}-v1"
        )
    if isinstance(target, Instance):
        statistics = first_slot_statistics(target)
    else:
        statistics = ScenarioSource(load_scenario(target)).statistics
    return most_alike(name, statistics)


def most_alike(name: str, statistics: Statistics) -> str:
    """Of the scenarios that an agent has tuning or weights for, the one that is most like these statistics."""
    known = {choice: _statistics(choice) for choice in _choices(name)}
    if name in FLAT_ALGORITHMS:
        known = _fitting(name, known, statistics.system)
    return min(known, key=lambda choice: np.abs(_traits(known[choice]) - _traits(statistics)).sum())


def borrowed_from(agent: Any, scenario: Any = "paper") -> str | None:
    """The built-in scenario whose tuning or weights ``load_agent(agent, scenario)`` borrows, or "general".

    It is None if they were made for this very scenario, and for agents to which none ship.
    """
    agent = split_seed(agent)[0] if isinstance(agent, str) else None
    if agent not in LEARNED and agent not in controller_tunings():
        return None
    nearest = nearest_scenario(agent, scenario)
    return None if nearest == _own_name(scenario) else nearest


def borrowing_note(agent: str, borrowed: str | None) -> str:
    """``borrowed_from`` in words."""
    if borrowed == GENERAL:
        return (
            f"{agent} has no weights for this problem, and plays its general policy: train --from general refines it."
        )
    what = "tuning" if agent in controller_tunings() else "weights"
    return f"{agent} has no {what} for this problem, and borrows from {borrowed}." if borrowed else ""
