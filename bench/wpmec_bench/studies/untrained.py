"""A trained policy beside the untrained one."""

from typing import Any

from wpmec_agents import load_agent, load_policy
from wpmec_gym import load_scenario
from wpmec_gym.files import PathLike
from wpmec_oracles import Report, evaluate

_SLOTS = 2000


def beside_zero(folder: PathLike, scenario: Any) -> tuple[Report, Report]:
    """A run's policy and ``zero``, on validation episodes that its checkpoints were not scored on."""
    episodes = max(_SLOTS // load_scenario(scenario).num_slots, 2)
    agents = load_policy(folder), load_agent("zero", scenario)
    trained, zero = (evaluate(agent, scenario, episodes, seed=1, split="validation") for agent in agents)
    return trained, zero
