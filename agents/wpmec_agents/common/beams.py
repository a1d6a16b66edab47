"""Beams that trade their cost against what energy is worth to each user."""

import numpy as np

from wpmec_gym.numerics import priced_beams


def run_beams(channel: np.ndarray, bids: np.ndarray, tolerance: float, differentiate: bool) -> tuple[np.ndarray, ...]:
    """Surplus, price, −d surplus / d price, cost, and if asked for d price / d need (see ``priced_beams``)."""
    batch, users, _ = channel.shape
    out, cost, response = np.empty_like(bids), np.empty(batch), np.empty((batch, users, users * differentiate))
    priced_beams(np.ascontiguousarray(channel), bids, tolerance, out, cost, response)
    return *out, cost, response


def sharing(users: int, antennas: int) -> float:
    """The price that all users can pay for one beam together, as a share of what a beam for one alone costs."""
    return antennas / (users**0.5 + antennas**0.5) ** 2
