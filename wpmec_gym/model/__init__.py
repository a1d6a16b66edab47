"""The system, an episode of it, a schedule for that, and whether the schedule is feasible."""

from wpmec_gym.model.instance import check_slots as check_slots
from wpmec_gym.model.limits import (
    ALL_LIMITS as ALL_LIMITS,
    FORCING_DROPS as FORCING_DROPS,
    LIMITS as LIMITS,
    TIME_SHARING as TIME_SHARING,
)
from wpmec_gym.model.schedule import unchecked_schedule as unchecked_schedule
from wpmec_gym.model.trajectory import follow_schedule as follow_schedule, waiting_limits as waiting_limits
