"""The neural policy: one small network, shared by all users, that prices energy for a one-slot solve."""

from wpmec_agents.neural.batch_play import play_episodes as play_episodes
