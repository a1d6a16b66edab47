"""The paper's structural results, with its formulas written out anew."""

import numpy as np
import pytest

from support import near
from wpmec_gym import draw_instance
from wpmec_oracles import SCHEMES, solve

TAU, LOCAL, SERVER, NOISE, EFFICIENCY = 0.1, 1e-28 * 1e9, 1e-29 * 1e9, 1e-9, 0.3


@pytest.fixture(
    scope="module", params=[(name, seed) for name in ("paper", "drain", "shared-band") for seed in range(3)]
)
def solved(request):
    instance = draw_instance(*request.param)
    return instance, solve(instance, tolerance=1e-9)


def test_local_and_server_bits_never_decrease(solved):
    schedule = solved[1].schedule
    for bits in (schedule.local_bits, schedule.server_bits):
        assert (np.diff(bits, axis=0) >= -2e-3 * bits[1:]).all()


def test_the_bits_equal_the_closed_forms_at_the_optimal_prices(solved):
    instance, solution = solved
    prices, schedule, band = solution.prices, solution.schedule, instance.bandwidth
    assert schedule.server_bits == near(np.sqrt(TAU**2 * prices.server / (3 * SERVER)), 1e-3)  # (19)
    assert schedule.local_bits == near(np.sqrt(TAU**2 * prices.task / (3 * prices.energy * LOCAL)), 1e-2)  # (20)
    margin = (prices.task[:-1] - prices.server[1:, None]) * band * instance.uplink_gain[:-1]
    offload = TAU * band * np.log2(np.maximum(margin / (prices.energy[:-1] * NOISE * np.log(2)), 1))  # (21)
    # Where a user's energy is nearly free, (18) is flat, and a certificate pins down its value but not its bits.
    priced = prices.energy[:-1] > 0.01 * prices.energy.max()
    assert np.abs(schedule.offload_bits[:-1] - offload)[priced].max() < 1e-3 * instance.arrivals.max()

    def subproblem(bits):  # (18), in joules
        sending = prices.energy[:-1] * TAU * NOISE * (2 ** (bits / (TAU * band)) - 1)
        return ((sending - margin / band * bits) / instance.uplink_gain[:-1]).sum()

    assert abs(subproblem(schedule.offload_bits[:-1]) - subproblem(offload)) < 1e-9 * solution.energy


def test_each_covariance_lies_in_the_null_space_of_lemma_2(solved):
    instance, solution = solved
    channel, covariance = instance.downlink, solution.schedule.covariance
    slack = np.eye(4) - EFFICIENCY * np.einsum("nk,nki,nkj->nij", solution.prices.energy, channel, channel.conj())
    assert np.linalg.eigvalsh(slack).min() >= 0
    assert np.einsum("nij,nji->", slack, covariance).real < 1e-8 * np.einsum("nii->", covariance).real


def test_the_bound_is_the_lagrangian_minimised_at_feasible_prices(solved):
    instance, solution = solved
    energy, task, server = solution.prices.energy, solution.prices.task, solution.prices.server
    assert (np.diff(energy, axis=0) <= 0).all() & (np.diff(task, axis=0) >= 0).all() & (np.diff(server) >= 0).all()
    local, served = np.sqrt(TAU**2 * task / (3 * energy * LOCAL)), np.sqrt(TAU**2 * server / (3 * SERVER))
    cost, margin = (energy * TAU * NOISE / instance.uplink_gain)[:-1], task[:-1] - server[1:, None]
    exponent = np.log2(np.maximum(margin * TAU * instance.bandwidth / (cost * np.log(2)), 1))
    value = (task * (instance.arrivals - local) + energy * LOCAL * local**3 / TAU**2).sum()
    value += (SERVER * served**3 / TAU**2 - server * served).sum()
    value += (cost * (2**exponent - 1) - margin * TAU * instance.bandwidth * exponent).sum()
    assert solution.lower_bound == near(value, 1e-11)


def test_no_scheme_beats_the_joint_design(solved):
    instance, solution = solved
    assert all(solve(instance, scheme=scheme).energy > solution.energy for scheme in SCHEMES[1:])
