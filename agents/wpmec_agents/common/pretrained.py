"""Which shipped tuning or weights a built-in agent uses on a scenario or an instance."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_gym import SCENARIOS, InputError, Instance, Statistics, System, load_scenario
from wpmec_gym.scenarios import ScenarioSource, built_in_name, first_slot_statistics

SHIPPED = Path(__file__).parents[1] / "shipped"
SHARED_ALGORITHMS = ("ppo-v1", "sac-v1", "td3-v1")
GENERAL = "general"  # The neural policy that was trained on many generated scenarios.
LEARNED = {
    "ppo": ("paper", "drain", "shared-band", "near-far", "bursty", "large"),
    "sac": ("paper", "drain", "shared-band"),
    **dict.fromkeys(("neural", *SHARED_ALGORITHMS), SCENARIOS),
}


def controller_tunings() -> dict[str, dict[str, dict[str, Any]]]:
    """Settings by controller and scenario."""
    return json.loads((SHIPPED / "controllers.json").read_text())


def _traits(statistics: Statistics) -> np.ndarray:
    """What makes scenarios call for different behaviour, weighted by how much."""
    system = statistics.system
    exponent = np.log1p(system.offload_rate * statistics.arrivals.mean())
    sizes = np.log([system.num_users, system.num_slots])
    kinds = 20.0 * (system.drop_cost is not None), 10.0 * statistics.last_slot_arrivals
    return np.array([*kinds, 2 * exponent, np.log(statistics.downlink_gain).std(), *sizes])


def _fitting(name: str, known: dict[str, Statistics], system: System) -> dict[str, Statistics]:
    """The scenarios whose version 0 policy can read this system's observations, which have one length."""
    if system.battery_capacity is not None or system.task_deadline is not None:
        raise InputError(
            f"no {name} policy ships for a battery_capacity or a task_deadline: train one, or use {name}-v1 or neural"
        )
    return {key: one for key, one in known.items() if one.system.num_users == system.num_users} or known


def _own_name(target: Any) -> str | None:
    return None if isinstance(target, Instance) else built_in_name(load_scenario(target))


def nearest_scenario(name: str, target: Any) -> str:
    """The built-in scenario whose tuning or weights an agent uses on a scenario or an instance, or ``GENERAL``."""
    own = _own_name(target)
    if name == "neural":
        return own if own and (SHIPPED / f"neural-{own}").is_dir() else GENERAL
    choices = LEARNED.get(name) or tuple(controller_tunings()[name])
    if own in choices:
        return own
    if own and name in LEARNED:
        raise InputError(f"no {name} policy ships for {own}, only for {', '.join(choices)}: train one")
    if isinstance(target, Instance):
        statistics = first_slot_statistics(target)
    else:
        statistics = ScenarioSource(load_scenario(target)).statistics
    known = {choice: ScenarioSource(load_scenario(choice)).statistics for choice in choices}
    if name in ("ppo", "sac"):
        known = _fitting(name, known, statistics.system)
    return min(known, key=lambda choice: np.abs(_traits(known[choice]) - _traits(statistics)).sum())


def borrowed_from(agent: Any, scenario: Any = "paper") -> str | None:
    """The built-in scenario whose tuning or weights ``load_agent(agent, scenario)`` borrows, or "general".

    It is None if they were made for this very scenario, and for agents to which none ship.
    """
    if not isinstance(agent, str) or (agent not in LEARNED and agent not in controller_tunings()):
        return None
    nearest = nearest_scenario(agent, scenario)
    return None if nearest == _own_name(scenario) else nearest


def borrowing_note(agent: str, borrowed: str | None) -> str:
    """``borrowed_from`` in words."""
    if borrowed == GENERAL:
        return (
            f"{agent} has no weights for this problem, and plays its general policy: train --from general refines it."
        )
    what = "weights" if agent in LEARNED else "tuning"
    return f"{agent} has no {what} for this problem, and borrows from {borrowed}." if borrowed else ""
