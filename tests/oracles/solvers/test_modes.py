"""The search over binary offloading."""

import itertools

import numpy as np
import pytest
from scipy.io import loadmat

from proofs import assert_feasible, first_slots
from support import OUTSIDE, changed, near, reference
from wpmec_gym import InputError, Instance, draw_instance
from wpmec_oracles import search_modes, solve

TDMA = reference("sharing/tdma")
SMALL = draw_instance("shared-band", seed=3, num_users=2, num_slots=4)


def assert_binary(instance, found):
    assert_feasible(instance, found)
    assert not found.schedule.local_bits[found.modes].any()
    assert not found.schedule.offload_bits[~found.modes].any()


def test_every_choice_is_tried_where_they_fit_in_the_budget():
    choices = [np.reshape([*bits, 0, 0], (4, 2)) for bits in itertools.product((0, 1), repeat=6)]
    least, found = min(solve(SMALL, modes=modes).cost for modes in choices), search_modes(SMALL)
    assert_binary(SMALL, found)
    assert found.proved
    assert (found.cost, found.lower_bound) == near((least, least), 1e-6)
    assert solve(SMALL).cost < 0.99 * found.lower_bound <= least


def test_modes_of_users_without_bits_do_not_count():
    arrivals = np.zeros(TDMA.arrivals.shape)
    arrivals[[2, 9], [0, 4]] = 8e4
    found = search_modes(changed(TDMA, arrivals=arrivals, task_deadline=2), budget=16)
    assert found.proved
    assert set(map(tuple, np.argwhere(found.modes))) <= {(2, 0), (3, 0), (9, 4), (10, 4)}


def test_a_local_search_beats_its_starts_and_claims_no_proof():
    instance = first_slots(TDMA, 5)
    split, found = solve(instance), search_modes(instance, budget=100)
    rounded = split.schedule.offload_bits > split.schedule.local_bits
    assert_binary(instance, found)
    assert found.cost < min(solve(instance, modes=modes).cost for modes in (rounded, 0 * rounded, rounded | True))
    assert (found.lower_bound, found.proved) == (split.lower_bound, False)


def test_a_local_search_never_bounds_above_the_proved_optimum():
    best, found = search_modes(SMALL), search_modes(SMALL, budget=30)
    assert found.lower_bound <= best.cost <= found.cost * (1 + 1e-6)


def test_choices_whose_energy_overflows_do_not_spoil_the_proof():
    narrow = changed(first_slots(SMALL, 2), bandwidth=1e3)
    found = search_modes(narrow)
    assert (found.proved, found.modes.any()) == (True, False)


@pytest.mark.parametrize("options", [{"budget": 0}, {"tolerance": 2}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        search_modes(SMALL, **options)


@pytest.mark.skipif(not (OUTSIDE / "droo_data_5.mat").exists(), reason="DROO's data is not here")
def test_droos_published_optima_are_met():
    data, weights = loadmat(OUTSIDE / "droo_data_5.mat"), np.array([1, 1.5, 1, 1.5, 1])
    limits = {"max_beam_power": 3, "battery_capacity": 0, "task_deadline": 1, "drop_cost": 1e-3 * weights}
    for gains, rate in zip(data["input_h"][:200], data["output_obj"][:200, 0], strict=True):
        gain = np.tile(gains, (2, 1))
        slots = np.sqrt(gain)[..., None], gain, [[1e7] * 5, [0] * 5]
        frame = Instance(*slots, 1, 2e6 / 1.1, 1e-10, 0.7, 100, 1e-26, 100, 0, **limits, tdma=True, half_duplex=True)
        found = search_modes(frame, tolerance=1e-8)
        assert found.proved
        assert (found.schedule.local_bits + found.schedule.offload_bits)[0] @ weights == near(rate, 1e-4)
