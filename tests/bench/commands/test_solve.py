"""``wpmec solve`` under time sharing and binary offloading."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from support import near
from wpmec_bench.cli import app
from wpmec_gym import check_schedule, draw_instance, load_schedule, save_instance
from wpmec_oracles import search_modes, solve

INSTANCE = draw_instance("tdma", 0, num_users=2, num_slots=3)


@pytest.fixture
def command(tmp_path):
    save_instance(INSTANCE, tmp_path / "a.npz")
    return lambda *options: CliRunner().invoke(app, ["solve", str(tmp_path / "a.npz"), *map(str, options)])


def test_the_shares_of_time_and_its_price_are_shown(command):
    shown, solution = json.loads(command("--json").stdout), solve(INSTANCE)
    sending = solution.schedule.offload_time.sum() / (3 * INSTANCE.slot_duration)
    assert (shown["sending_share"], shown["charging_share"]) == near((sending, 1 - sending), 1e-9)
    assert (shown["time_prices"], shown["modes"]) == (solution.prices.time.tolist(), None)
    assert "Time left to charge" in command().stdout


def test_binary_writes_the_best_modes_and_says_whether_they_are_proved(command, tmp_path):
    shown, best = json.loads(command("--binary", "--json", "--out", tmp_path / "s.csv").stdout), search_modes(INSTANCE)
    assert (shown["cost"], shown["modes"], shown["proved"]) == (best.cost, best.modes.tolist(), True)
    schedule = load_schedule(tmp_path / "s.csv")
    assert check_schedule(INSTANCE, schedule).feasible
    assert not np.minimum(schedule.local_bits, schedule.offload_bits).any()
    assert "Not proved" in command("--binary", "--budget", 4).stdout


@pytest.mark.parametrize("options", [("--binary", "--scheme", "myopic"), ("--budget", 4)])
def test_options_that_would_do_nothing_are_refused(command, options):
    assert command(*options).exit_code == 2
