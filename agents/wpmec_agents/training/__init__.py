"""Training any algorithm by its name, into run folders. Torch is imported only once a run starts."""

from wpmec_agents.training.settings import make_settings as make_settings
from wpmec_agents.training.trainer import (
    TrainingResult as TrainingResult,
    require_training_extra as require_training_extra,
)
