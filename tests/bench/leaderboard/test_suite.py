import json

import numpy as np
import pytest

from support import changed, near, wpmec_json
from wpmec_agents import AGENTS
from wpmec_agents.registry import supported_scenarios
from wpmec_bench import run_entry, verify_entry
from wpmec_bench.leaderboard.entries import read_entry
from wpmec_bench.leaderboard.freezing import fresh_costs, make_track
from wpmec_bench.leaderboard.suite import (
    VERSIONS,
    Suite,
    SuiteDrift,
    fingerprint,
    load_suite,
    save_suite,
    shipped_entries,
)
from wpmec_gym import InputError
from wpmec_gym.scenarios import catalog
from wpmec_oracles import solve


@pytest.mark.parametrize("name", load_suite().tracks)
def test_the_frozen_episodes_are_still_drawn_and_still_have_their_optima(name):
    track = load_suite().tracks[name]
    instances = list(track.instances(range(len(track.optimum))))
    assert [solve(instance).cost for instance in instances[::97]] == near(track.optimum[::97].tolist(), 1e-6)
    assert (np.abs(track.lower_bound / track.optimum - 1) <= 1e-6).all()


def test_suite_1_is_as_released_and_suite_2_begins_with_its_episodes():
    sizes = {name: len(track.optimum) for name, track in load_suite(1).tracks.items()}
    assert sizes == dict.fromkeys(["paper", "drain", "shared-band", "near-far"], 2000) | {"bursty": 200, "large": 200}
    assert [*load_suite(2).tracks] == [*sizes, "sensor", "overload"]
    for name, old in load_suite(1).tracks.items():
        new = load_suite(2).tracks[name]
        np.testing.assert_allclose(new.fingerprints[: sizes[name]], old.fingerprints, 0, 1e-9)
        np.testing.assert_allclose(new.optimum[: sizes[name]], old.optimum, 1e-6)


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
    track, fresh = load_suite().tracks["drain"], fresh_costs("drain", 2, 50, jobs=1)
    save_suite(Suite(3, {"drain": make_track("drain", 3, 3, track.floor, fresh)}), tmp_path)
    again = load_suite(3, tmp_path).tracks["drain"]
    np.testing.assert_allclose(again.optimum, track.optimum[:3], 1e-6)
    np.testing.assert_allclose(again.calibration.costs, track.calibration.costs[:, :3], 1e-3)
    errors = np.sqrt(np.diag(track.calibration.covariance) / 50)
    assert (np.abs(again.calibration.means - track.calibration.means) < 4 * errors).all()


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", AGENTS)
def test_the_shipped_entries_verify_and_cover_what_their_agent_plays(name, version):
    path = shipped_entries(version) / f"{name}.entry.json"
    assert all(finding.passed for finding in verify_entry(path))
    assert read_entry(path).suite_version == version
    assert {*read_entry(path).by_scenario} == {*load_suite(version).tracks} & {*supported_scenarios(name)}


@pytest.mark.parametrize("name", AGENTS)
def test_the_newest_entries_are_what_todays_agents_score(name, tmp_path):
    shipped = read_entry(shipped_entries(VERSIONS[-1]) / f"{name}.entry.json")
    assert [*shipped.runs] == ["0", "1", "2"] * name.endswith("-v1")
    again = read_entry(run_entry(shipped.agent, tmp_path, runs=shipped.runs, episodes=1, jobs=1))
    for scenario, runs in again.by_scenario.items():
        for run, result in runs.items():
            assert result.energies == near(shipped.by_scenario[scenario][run].energies[:1], 5e-3)


def test_suite_3_adds_tdma_to_suite_2_and_stores_nothing_twice():
    assert [*load_suite(3).tracks] == [*load_suite(2).tracks, "tdma"]
    assert load_suite(3).tracks["paper"].optimum is load_suite(2).tracks["paper"].optimum
    assert [*json.loads((shipped_entries(3) / "mpc.entry.json").read_text())["results"]] == ["tdma"]


def test_a_run_gives_both_gaps_and_suite_1_can_still_be_entered(tmp_path):
    command = "leaderboard", "run", "zero", "--scenario", "drain", "--jobs", "1", "--out"
    new = wpmec_json(*command, tmp_path / "new")["scenarios"]["drain"]
    old = wpmec_json(*command, tmp_path / "old", "--suite", "1")["scenarios"]["drain"]
    optimum, _, zero = load_suite().tracks["drain"].calibration.means
    assert (new["gap"], new["calibrated_gap"]) == near((old["gap"], zero / optimum - 1), 1e-4)
    assert old["calibrated_gap"] is None
    assert wpmec_json("leaderboard", "verify", tmp_path / "new", tmp_path / "old")["ok"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"suite": 4}, "suite must be from 1 to 3, got 4"), ({"suite": 1, "scenarios": ["sensor"]}, "scenario.*sensor")],
)
def test_a_suite_or_scenario_that_does_not_exist_is_named(keywords, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_entry("zero", tmp_path, **keywords)
