"""Playing any kind of agent, through the environment and the wrappers that it was trained with."""

from wpmec_oracles.playing.episodes import play as play, schedule_actions as schedule_actions
from wpmec_oracles.playing.played import describe_played as describe_played
from wpmec_oracles.playing.setups import Setup as Setup, find_setup as find_setup
from wpmec_oracles.playing.training_env import read_stack as read_stack
