import cvxpy as cp
import numpy as np
import pytest

from support import near
from wpmec_gym import Instance, WpmecEnv, draw_instance


def beam(downlink, power, **limits):
    """The covariance that the environment sends when users with no work ask for ``power``."""
    users, antennas = downlink.shape
    base = draw_instance(seed=0, num_users=users, num_antennas=antennas, num_slots=1).fields()
    instance = Instance(
        **base | {"downlink": downlink[None], "arrivals": np.zeros((1, users)), "harvest_efficiency": 1} | limits
    )
    env = WpmecEnv(instance=instance, action_mode="physical")
    env.reset()
    action = {"local_bits": 0 * power, "offload_bits": 0 * power, "beam_power": power, "server_bits": 0}
    return env.step(action)[4]["schedule"].covariance[0]


@pytest.mark.parametrize(("users", "antennas"), [(6, 4), (2, 8), (12, 2), (20, 8), (5, 3)])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("spread", [0, 2])
def test_the_beam_is_the_cheapest_that_delivers(users, antennas, spread):
    rng = np.random.default_rng(users)
    downlink = rng.normal(size=(users, antennas, 2)).view(complex)[..., 0]
    power = np.exp(spread * rng.normal(size=users))
    variable = cp.Variable((antennas, antennas), hermitian=True)
    demands = [cp.real(h.conj() @ variable @ h) >= p for h, p in zip(downlink, power, strict=True)]
    least = cp.Problem(cp.Minimize(cp.real(cp.trace(variable))), [variable >> 0, *demands]).solve(cp.CLARABEL)
    covariance = beam(1e-3 * downlink, 1e-6 * power)
    assert np.trace(covariance).real == near(least, 3e-6)
    assert (np.einsum("ki,ij,kj->k", downlink.conj(), covariance, downlink).real >= power * (1 - 1e-12)).all()
    assert np.linalg.eigvalsh(covariance).min() > -1e-12 * least


def test_degenerate_channels_have_their_closed_forms():
    power = np.array([1.0, 3.0, 0.0, 1e-25])
    assert np.trace(beam(np.full((4, 4), 0.5 + 0j), power)).real == near(3, 1e-6)
    assert np.trace(beam(np.eye(4, dtype=complex), power)).real == near(4, 1e-6)
    assert not beam(np.eye(4, dtype=complex), 0 * power).any()


@pytest.mark.parametrize(("users", "antennas"), [(16, 1), (16, 2), (10, 3), (30, 4), (200, 2)])
@pytest.mark.parametrize("limits", [{}, {"max_beam_power": 1e9, "drop_cost": 1.0}])
def test_more_tight_demands_than_the_beam_has_entries_are_met_at_the_same_cost(users, antennas, limits):
    rng = np.random.default_rng(users)
    for downlink in rng.normal(size=(6, users, antennas, 2)).view(complex)[..., 0]:
        first = beam(downlink, np.exp(2 * rng.normal(size=users)))
        received = np.einsum("ki,ij,kj->k", downlink.conj(), first, downlink).real
        assert np.trace(beam(downlink, received, **limits)).real == near(np.trace(first).real, 2e-6)
