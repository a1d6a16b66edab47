"""A seeded family of cases in which the world departs from what an agent was told."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpmec_gym import Instance, Scenario, Statistics, WpmecEnv, draw_instance, load_scenario
from wpmec_gym.scenarios import ScenarioSource
from wpmec_oracles import Controller

KINDS = ("fade", "rise", "outage", "more load", "less load", "one-slot deadline")
_BASES = ("paper", "drain", "shared-band", "near-far", "bursty", "sensor", "overload", "tdma")
_SIZES = ((1, 1), (2, 2), (3, 4), (6, 4), (6, 4))  # users and antennas
_MOST_SLOTS, _OUTAGE_DB = 20, 30.0


@dataclass(frozen=True)
class Case:
    kind: str
    scenario: Scenario  # what the agent is told
    statistics: Statistics  # the scenario's, in half of the cases without the distribution, as of a trace
    instances: list[Instance]
    description: str


def _disturb(instance: Instance, kind: str, decibels: float, users: np.ndarray, rng: np.random.Generator) -> Instance:
    """The episode is a window on a long recording: it may lie before the change, across it, or after it."""
    slots = np.arange(len(instance.arrivals))[:, None]
    onset = rng.integers(-len(slots), len(slots) + len(slots) // 2)
    hit = (slots >= onset) & users
    if kind == "outage":
        hit = (abs(slots - rng.integers(len(slots))) <= rng.integers(2)) & users
    gain = 10 ** (hit * {"fade": -decibels, "rise": decibels, "outage": -_OUTAGE_DB}.get(kind, 0.0) / 10)
    load = np.where(hit, {"more load": 10.0, "less load": 0.1}.get(kind, 1.0), 1.0)
    arrays = instance.downlink * np.sqrt(gain)[..., None], instance.uplink_gain * gain, instance.arrivals * load
    return Instance(*arrays, **instance.system.constants())


def draw_case(number: int, episodes: int = 40) -> Case:
    """Each six cases in a row have one of each kind."""
    rng, kind = np.random.default_rng([23, number]), KINDS[number % len(KINDS)]
    name, (users, antennas) = str(rng.choice(_BASES)), _SIZES[rng.integers(len(_SIZES))]
    base = load_scenario(name)
    fields: dict[str, Any] = {"num_users": users, "num_antennas": antennas}
    if antennas == 1:  # Under Rayleigh fading, the costs would have no mean to compare.
        fields["rician_factor"] = 20.0
    if (users, antennas) != (base.num_users, base.num_antennas) or rng.random() < 0.5:
        fields["num_slots"] = min(base.num_slots, _MOST_SLOTS)
    if kind == "one-slot deadline":
        fields["task_deadline"] = 1
    scenario, decibels = base.replace(**fields), float(rng.choice([5, 10, 20, 30]))
    statistics, means_only = ScenarioSource(scenario).statistics, rng.random() < 0.5
    if means_only and statistics.process:
        statistics = replace(statistics, process=None, square_arrivals=statistics.process.square_arrivals)
    hit = np.arange(users) < (users if rng.random() < 0.6 else 1)
    seeds = rng.integers(2**31, size=episodes).tolist()
    instances = [_disturb(draw_instance(scenario, seed), kind, decibels, hit, rng) for seed in seeds]
    what = f"{kind} of {decibels:.0f} dB" if kind in ("fade", "rise") else kind
    told = "means" if means_only else "distribution"
    description = f"{what}, {hit.sum()} of {users} users, {antennas} antennas, {name}, told the {told}"
    return Case(kind, scenario, statistics, instances, description)


def case_costs(case: Case, agents: Mapping[str, Any]) -> dict[str, float]:
    """Each agent's total cost over the case's episodes."""
    costs = dict.fromkeys(agents, 0.0)
    for name, agent in agents.items():
        controls = isinstance(agent, Controller)
        env = WpmecEnv(case.scenario, version=1, action_mode="physical" if controls else "default")
        for index, instance in enumerate(case.instances):
            observation, _ = env.reset(options={"instance": instance})
            agent.begin(case.statistics, np.random.default_rng(index))
            for _ in range(len(instance.arrivals)):
                observation, *_, info = env.step(agent.act(env.state) if controls else agent(observation))
                costs[name] += info["cost"]
    return costs
