"""Trained policies beside the untrained one."""

from collections.abc import Sequence
from typing import Any

from wpmec_agents import load_agent, load_policy
from wpmec_gym import load_scenario
from wpmec_gym.files import PathLike
from wpmec_oracles import Report, RunsReport, evaluate, evaluate_runs

_SLOTS = 2000


def beside_zero(folders: Sequence[PathLike], scenario: Any) -> tuple[RunsReport, Report]:
    """The runs' policies and ``zero``, on validation episodes that their checkpoints were not scored on."""
    episodes = max(_SLOTS // load_scenario(scenario).num_slots, 2)
    trained = evaluate_runs([*map(load_policy, folders)], scenario, episodes, seed=1, split="validation")
    return trained, evaluate(load_agent("zero"), scenario, episodes, seed=1, split="validation")
