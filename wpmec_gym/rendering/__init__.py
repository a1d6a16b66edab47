"""Pictures of episodes and of what was read. Only ``figure`` and ``trace_plots`` load matplotlib."""

from wpmec_gym.rendering.histories import history as history
