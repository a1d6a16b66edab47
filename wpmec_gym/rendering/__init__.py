"""Pictures of episodes and of what was read. Only ``figure`` and ``readings`` load matplotlib."""

from wpmec_gym.rendering.histories import history as history
