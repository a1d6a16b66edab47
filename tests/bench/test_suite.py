import numpy as np
import pytest

from support import changed, near
from wpmec_agents import AGENTS
from wpmec_agents.registry import supported_scenarios
from wpmec_bench import run_entry, verify_entry
from wpmec_bench.leaderboard.entries import read_entry
from wpmec_bench.leaderboard.suite import DATA, SuiteDrift, fingerprint, load_suite, make_suite, save_suite
from wpmec_gym.scenarios import catalog
from wpmec_oracles import solve


@pytest.mark.parametrize("name", load_suite().tracks)
def test_the_frozen_episodes_are_still_drawn_and_still_have_their_optima(name):
    track = load_suite().tracks[name]
    instances = list(track.instances(range(len(track.optimum))))
    assert len(instances) == (2000 if instances[0].system.num_slots == 10 else 200)
    assert [solve(instance).energy for instance in instances[::97]] == near(track.optimum[::97].tolist(), 1e-6)
    assert (np.abs(track.lower_bound / track.optimum - 1) <= 1e-6).all()


def test_rounding_is_tolerated_and_any_real_change_is_not():
    instance = next(load_suite().tracks["paper"].instances([0]))
    noisy = changed(
        instance, downlink=instance.downlink * (1 + 1e-14 * np.random.default_rng(0).normal(size=(10, 6, 4)))
    )
    assert np.abs(fingerprint(noisy) - fingerprint(instance)).max() < 1e-11
    one_task = instance.arrivals + 1.0 * (np.arange(60) == 17).reshape(10, 6)
    for fields in ({"arrivals": one_task}, {"uplink_gain": instance.uplink_gain[::-1]}, {"noise_power": 1.001e-9}):
        assert np.abs(fingerprint(changed(instance, **fields)) - fingerprint(instance)).max() > 1e-8


def test_a_drift_stops_a_run(monkeypatch, tmp_path):
    monkeypatch.setitem(catalog._BUILT_IN, "drain", {"last_slot_arrivals": False, "distance": 4.001})
    with pytest.raises(SuiteDrift, match="episode 0 of drain"):
        run_entry("myopic", tmp_path, scenarios=["drain"], episodes=2)


def test_freezing_again_gives_the_same_suite(tmp_path):
    track = load_suite().tracks["drain"]
    save_suite(make_suite(1, {"drain": 3}, {"drain": track.floor}), tmp_path)
    assert load_suite(1, tmp_path).tracks["drain"].optimum == near(track.optimum[:3], 1e-6)


@pytest.mark.parametrize("name", AGENTS)
def test_the_shipped_entries_verify_and_are_what_todays_agents_score(name, tmp_path):
    path = DATA / f"{name}.entry.json"
    assert all(finding.passed for finding in verify_entry(path))
    shipped, again = read_entry(path), read_entry(run_entry(name, tmp_path, episodes=1))
    assert tuple(shipped.results) == tuple(key for key in load_suite().tracks if key in supported_scenarios(name))
    for scenario, result in again.results.items():
        assert result.energies == near(shipped.results[scenario].energies[:1], 5e-3)
