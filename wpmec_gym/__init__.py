"""Gymnasium environments for wireless-powered edge computing. Importing this package registers them."""

from importlib.metadata import version

import gymnasium

from wpmec_gym.catalog import SCENARIOS, env_id, load_scenario
from wpmec_gym.env import WpmecEnv
from wpmec_gym.errors import InputError, WpmecError
from wpmec_gym.feasibility import ScheduleCheck, check_schedule
from wpmec_gym.files.storage import load_instance, load_schedule, save_instance, save_schedule
from wpmec_gym.instance import Instance
from wpmec_gym.scenario import Scenario
from wpmec_gym.schedule import Schedule
from wpmec_gym.sources import draw_instance
from wpmec_gym.spaces import VERSIONS
from wpmec_gym.state import SlotState
from wpmec_gym.statistics import Statistics
from wpmec_gym.system import System
from wpmec_gym.traces.arrivals import read_arrivals
from wpmec_gym.traces.channels import read_channels
from wpmec_gym.vector import WpmecVectorEnv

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
    "load_instance",
    "load_scenario",
    "load_schedule",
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
