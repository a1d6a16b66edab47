"""The Gymnasium environments, single and vector, with their spaces."""

from wpmec_gym.environments.batch import Batch as Batch
from wpmec_gym.environments.fields import FieldGuard as FieldGuard
from wpmec_gym.environments.ids import env_keywords as env_keywords, scenario_of as scenario_of
from wpmec_gym.environments.kernels.box_v0 import TAME as TAME
from wpmec_gym.environments.kernels.observations import (
    SHARED_FEATURES as SHARED_FEATURES,
    USER_FEATURES as USER_FEATURES,
)
from wpmec_gym.environments.members import Members as Members
from wpmec_gym.environments.spaces import (
    ACTION_KEYS as ACTION_KEYS,
    REWARDS as REWARDS,
    VERSIONS as VERSIONS,
    PhysicalAction as PhysicalAction,
    observation_space as observation_space,
    write_action as write_action,
)
from wpmec_gym.environments.threads import in_threads as in_threads
