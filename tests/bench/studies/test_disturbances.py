"""The strong agents are never ruinous: they cost at most 1.5 times the better of zero and myopic."""

import numpy as np
import pytest

from wpmec_agents import load_agent
from wpmec_bench.studies.disturbances import case_costs, draw_case
from wpmec_gym import load_scenario
from wpmec_oracles import evaluate

STRONG = ("neural", "mpc", "tree-mpc")
ONE_LINK = {"num_users": 1, "num_antennas": 1}


def assert_not_ruinous(costs):
    assert max(costs[name] for name in STRONG) <= 1.5 * min(costs["zero"], costs["myopic"]), costs


@pytest.mark.parametrize("number", [5, 7, 14, 24, 27, 34])
def test_in_a_case_of_each_kind(number):
    case = draw_case(number, 8)
    assert_not_ruinous(
        case_costs(case, {name: load_agent(name, case.scenario) for name in ("zero", "myopic", *STRONG)})
    )


def test_where_an_outage_looks_like_a_lasting_fade():
    case = draw_case(56, 30)
    costs = case_costs(case, {name: load_agent(name, case.scenario) for name in ("zero", "mpc")})
    assert costs["mpc"] <= 1.5 * costs["zero"]


def test_where_a_recording_falls_by_20_db(tmp_path):
    np.savetxt(tmp_path / "rssi.csv", np.repeat([-70, -90], [78, 22]), header="rssi", comments="")
    scenario = load_scenario("drain", **ONE_LINK, channel_trace={"path": tmp_path / "rssi.csv", "values": "power_db"})
    assert_not_ruinous({name: evaluate(load_agent(name), scenario, 15).cost for name in ("zero", "myopic", *STRONG)})


def test_where_the_last_task_is_not_worth_charging_for():
    tasks = {"min_arrival_bits": 1000, "max_arrival_bits": 1000, "task_deadline": 1, "drop_cost": 2e-6}
    radio = {"slot_duration": 2e-3, "bandwidth": 1e6, "noise_power": 1e-13, "distance": 3, "path_loss_exponent": 2}
    scenario = load_scenario("paper", **ONE_LINK, **tasks, **radio, num_slots=8, battery_capacity=2e-3)
    neural, myopic = (evaluate(load_agent(name), scenario, 15).cost for name in ("neural", "myopic"))
    assert neural < 1.1 * myopic
