from dataclasses import replace

import numpy as np
import pytest

from wpmec_agents.common.change_points import ChangeDetector
from wpmec_gym import SCENARIOS, WpmecEnv
from wpmec_oracles import scored_instances


def follow(scenario, episodes, disturb=lambda *slots: None, **told):
    instances = scored_instances(scenario, episodes, split="validation")
    slots = [np.array([getattr(one, key) for one in instances]) for key in ("downlink", "uplink_gain", "arrivals")]
    disturb(*slots)
    detector = ChangeDetector(replace(WpmecEnv(scenario).statistics, **told), episodes)
    found = np.array([detector.see(*(values[:, slot] for values in slots)) for slot in range(slots[0].shape[1])])
    return detector, found


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenarios_own_episodes_raise_no_alarm(scenario):
    assert not follow(scenario, 40)[1].any()


def test_few_raise_one_where_the_distribution_is_not_known():
    assert follow("shared-band", 200, process=None)[0].changed.mean() < 0.1


@pytest.mark.parametrize(("users", "decibels"), [(6, -10), (6, 10), (1, -30), (1, 30)])
def test_a_change_of_level_is_found_in_its_first_slot(users, decibels):
    def disturb(downlink, uplink_gain, _):
        downlink[:, 4:, :users] *= 10 ** (decibels / 20)
        uplink_gain[:, 4:, :users] *= 10 ** (decibels / 10)

    detector, found = follow("drain", 20, disturb)
    assert (found.argmax(axis=0) == 4).all()
    assert np.median(detector.start) == 4


@pytest.mark.parametrize("factor", [10, 0.1])
def test_so_is_a_change_of_load(factor):
    def disturb(_, __, arrivals):
        arrivals[:, 4:] *= factor

    assert (follow("drain", 20, disturb)[1].argmax(axis=0) == 4).all()
