"""Where episodes come from: scenarios, their random process, and windows of traces."""

from wpmec_gym.scenarios.catalog import built_in_name as built_in_name, env_id as env_id
from wpmec_gym.scenarios.inspection import inspect_data as inspect_data
from wpmec_gym.scenarios.overrides import idle_fields as idle_fields
from wpmec_gym.scenarios.process import Process as Process, Slots as Slots, empty_slots as empty_slots
from wpmec_gym.scenarios.scales import deadline_slots as deadline_slots
from wpmec_gym.scenarios.sources import (
    ScenarioSource as ScenarioSource,
    Source as Source,
    assumed_statistics as assumed_statistics,
    draw_from as draw_from,
)
from wpmec_gym.scenarios.statistics import first_slot_statistics as first_slot_statistics
