"""Gymnasium environments for wireless-powered edge computing. Importing this package registers them."""

from importlib.metadata import version

import gymnasium

from wpmec_gym.checks.errors import InputError, WpmecError
from wpmec_gym.environments.env import WpmecEnv
from wpmec_gym.environments.multi_agent import parallel_env
from wpmec_gym.environments.spaces import VERSIONS
from wpmec_gym.environments.vector import WpmecVectorEnv
from wpmec_gym.files.storage import load_instance, load_schedule, save_instance, save_schedule
from wpmec_gym.model.feasibility import ScheduleCheck, check_schedule
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.model.state import SlotState
from wpmec_gym.model.system import System
from wpmec_gym.scenarios.catalog import SCENARIOS, env_id, load_scenario
from wpmec_gym.scenarios.inspection import inspect_data
from wpmec_gym.scenarios.scenario import Scenario
from wpmec_gym.scenarios.sources import draw_instance
from wpmec_gym.scenarios.statistics import Statistics
from wpmec_gym.traces.arrivals import read_arrivals
from wpmec_gym.traces.channels import read_channels

__version__ = version("wpmec-gym")
__all__ = [
    "SCENARIOS",
    "InputError",
    "Instance",
    "Scenario",
    "Schedule",
    "ScheduleCheck",
    "SlotState",
    "Statistics",
    "System",
    "WpmecEnv",
    "WpmecError",
    "WpmecVectorEnv",
    "check_schedule",
    "draw_instance",
    "inspect_data",
    "load_instance",
    "load_scenario",
    "load_schedule",
    "parallel_env",
    "read_arrivals",
    "read_channels",
    "save_instance",
    "save_schedule",
]

for _name in (*SCENARIOS, "replay"):
    for _version in VERSIONS:
        gymnasium.register(
            env_id(_name, _version),
            entry_point="wpmec_gym:WpmecEnv",
            vector_entry_point="wpmec_gym:WpmecVectorEnv",
            kwargs=({} if _name == "replay" else {"scenario": _name}) | ({"version": _version} if _version else {}),
        )
