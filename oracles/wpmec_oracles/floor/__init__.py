"""Lower bounds on the gap of every online policy."""

from wpmec_oracles.floor.estimate import known_floor as known_floor
