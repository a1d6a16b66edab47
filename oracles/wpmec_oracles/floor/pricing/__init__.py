"""A bound that is linear in the horizon: feasible prices for a wide tree, set slot by slot along one of its paths."""
