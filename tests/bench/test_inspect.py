import json

import numpy as np
import pytest
import typer
from PIL import Image
from typer.testing import CliRunner

from support import REFERENCE, ROOT, near, reference
from wpmec_bench.commands import data
from wpmec_gym import InputError, WpmecEnv, load_scenario, load_schedule
from wpmec_gym.scenarios.inspection import inspect_data

FILES = ROOT / "tests/data/files"


def run(*arguments):
    app = typer.Typer()
    app.command()(data.inspect)
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def test_a_table_is_shown_with_its_columns_totals_and_ranges():
    arguments = FILES / "03_gap.csv", "--set", "missing=zero", "--set", "test_fraction=0.4"
    (found,) = json.loads(run(*arguments, "--json").stdout)["readings"]
    expected = {"format": "text with commas", "header": ["time", "requests"], "used": ["requests"], "ignored": ["time"]}
    expected |= {"slots": 5, "users": 1, "total_bits": 300, "idle_share": 0.2, "filled": 1, "first_row": 2}
    assert {key: found[key] for key in expected} == expected
    ranges = [(part["start"], part["stop"], part["total_bits"]) for part in found["ranges"].values()]
    assert ranges == [(0, 3, 150), (3, 5, 150)]
    assert "slots 3 to 4; 150 bits; 0.0% idle" in run(*arguments).stdout


@pytest.mark.parametrize(
    ("subject", "options", "kind"),
    [
        (FILES / "07_arrivals.mat", {}, "arrivals"),
        (FILES / "10_channels.h5", {}, "channels"),
        (FILES / "10_gains.csv", {"values": "power_db"}, "channels"),
        (FILES / "09_instance_in_struct.mat", {}, "instance"),
        (FILES / "09_instance_in_struct.mat", {"variable": "inst.downlink"}, "channels"),
        (ROOT / "tests/data/format-1/schedule.csv", {}, "schedule"),
        (ROOT / "tests/data/format-1/schedule.mat", {}, "schedule"),
        ("bursty", {"num_users": 2}, "scenario"),
    ],
)
def test_the_kind_is_told_by_content_and_options(subject, options, kind):
    result = run(subject, *(f"--set={key}={value}" for key, value in options.items()))
    assert (result.exit_code, result.stdout.partition("\n")[0]) == (0, f"{subject}, read as {kind}")


def test_an_instance_and_lost_samples_are_summed_up():
    instance = reference("paper-0")
    arrivals, gains = inspect_data(REFERENCE / "paper-0.npz").summary()["readings"]
    assert arrivals["user_bits"] == near(instance.arrivals.sum(axis=0), 1e-12)
    assert gains["mean_gain_db"] == near(10 * np.log10(np.mean(np.abs(instance.downlink) ** 2, axis=(0, 2))), 1e-12)
    assert inspect_data(FILES / "13_one_zero.npy", missing="skip").summary()["readings"][0]["skipped"] == 1
    with pytest.raises(InputError, match="did you mean 'drain'"):
        inspect_data("drian")


def test_limits_and_doubts_are_shown(tmp_path):
    fields = reference("one_user").fields() | {"battery_capacity": 1e-5, "deadline": 3}
    np.savez(tmp_path / "a.npz", **fields)
    found = json.loads(run(tmp_path / "a.npz", "--json").stdout)
    assert (found["limits"], found["readings"][0]["ignored"]) == ({"battery_capacity": [1e-5]}, ["deadline"])
    assert "name it task_deadline" in found["doubts"][0]
    np.save(tmp_path / "gains.npy", [[2e-7, 1e-7], [1e-7, 3e-7]])
    assert "under one bit" in " ".join(run(tmp_path / "gains.npy").stdout.split())
    shown = " ".join(run(ROOT / "tests/data/format-2/instance.mat").stdout.split())
    assert "max_beam_power 1.5 W battery_capacity 0, 1e-05 J max_cpu_frequency 1.2e+07, inf Hz" in shown


def test_a_radio_log_is_shown_user_by_user(tmp_path):
    (log := tmp_path / "log.csv").write_text("t,node,rssi,up\n0,a,-60,-9\n0.5,a,-70,-9\n0,b,-80,-3\n1,a,-60,-9\n")
    options = ["time=t", "user=node", "slot_duration=1", "missing=hold", "values=power_db", 'uplink_columns=["up"]']
    arguments = log, *(f"--set={option}" for option in options)
    (found,) = json.loads(run(*arguments, "--json").stdout)["readings"]
    assert (found["user_names"], found["samples"], found["coverage"], found["held"]) == (
        ["a", "b"],
        [3, 1],
        [1, 0.5],
        2,
    )
    shown = " ".join(run(*arguments).stdout.split())
    assert "user a 3 samples; 100.0% coverage; mean -61.1 dB; uplink -9.0 dB user b 1 samples; 50.0%" in shown
    with pytest.raises(InputError, match=r"set user='device_id' and time='timestamp'$"):
        inspect_data(FILES / "long_rssi.csv")
    with pytest.raises(InputError, match=r'negative.*values="power_db"'):
        inspect_data(FILES / "two_way_rssi.csv")


def test_a_held_out_range_at_another_level_is_warned_of(tmp_path):
    (doubt,) = inspect_data(FILES / "level_drop.toml").doubts
    assert "median gain of user rssi is 20.0 dB lower in the held-out range" in doubt
    (tmp_path / "a.csv").write_text("bits\n" + "100\n" * 7 + "500\n" * 3)
    assert "the load is 5.0 times higher" in inspect_data(tmp_path / "a.csv").doubts[0]
    assert not inspect_data(FILES / "10_gains.csv", values="power_db").doubts


def test_a_scenarios_ranges_are_shown():
    arguments = "paper", "--set=num_users=2", '--set=randomize={"distance": [[2, 3], [4, 8]], "rician_factor": [0, 5]}'
    found = json.loads(run(*arguments, "--json").stdout)
    assert (found["randomize"], found["doubts"]) == ({"distance": [[2, 3], [4, 8]], "rician_factor": [0, 5]}, [])
    assert "EPISODE distance 2 to 3, 4 to 8 rician_factor 0 to 5" in " ".join(run(*arguments).stdout.split())


def test_time_sharing_is_shown():
    shown = " ".join(run(ROOT / "tests/data/format-3/instance.mat").stdout.split())
    assert "drop_cost 2e-05, 3e-05 J/bit tdma true half_duplex true circuit_power 0, 2e-05 W" in shown
    schedule = ROOT / "tests/data/format-3/schedule.csv"
    seconds = json.loads(run(schedule, "--json").stdout)["readings"][2]["user_seconds"]
    assert seconds == load_schedule(schedule).offload_time.sum(axis=0).tolist()
    assert f"total {sum(seconds):.4g} s" in " ".join(run(schedule).stdout.split())


def test_a_scenario_with_an_idle_range_is_shown_plotted_and_fails(tmp_path):
    result = run(FILES / "17_idle_tail.toml", "--json", "--out", tmp_path / "p.png")
    found = json.loads(result.stdout)
    assert result.exit_code == 1
    assert "held-out range" in found["problems"][0]
    assert found["readings"][0]["ranges"]["test"]["idle_share"] == 1
    assert len(np.unique(Image.open(tmp_path / "p.png").convert("L"))) > 50


def test_the_training_range_shown_is_the_one_that_gives_the_statistics():
    scenario = load_scenario(FILES / "17_idle_tail.toml")
    reading = inspect_data(scenario).readings[0]
    bits, statistics = reading.values[reading.ranges()["train"]], WpmecEnv(scenario).statistics
    assert statistics.arrivals == near(bits.mean(axis=0), 1e-12)
    assert statistics.square_arrivals == near((bits**2).mean(axis=0), 1e-12)
