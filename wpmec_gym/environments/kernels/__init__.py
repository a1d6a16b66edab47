"""One slot of play, compiled: from an action to decisions, a reward and the next observation."""
