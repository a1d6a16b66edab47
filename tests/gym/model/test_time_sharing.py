"""Time sharing in the model, on cases small enough to work out by hand."""

import numpy as np
import pytest

from support import changed, near
from wpmec_gym import InputError, Instance, Schedule, check_schedule
from wpmec_gym.model.trajectory import follow_schedule

# Two users and one antenna. A watt brings each a joule, and R bits sent within t take t·(2^(R/t) − 1).
PLAIN = Instance(np.ones((2, 2, 1)), np.ones((2, 2)), [[1, 1], [0, 0]], 1, 1, 1, 1, 1, 1, 1, 0)
CAPPED = {"max_beam_power": 8, "drop_cost": 1}


def plan(time=(0.5, 0.25), power=4, bits=(1, 1)):
    seconds = None if time is None else [time, (0, 0)]
    return Schedule(np.zeros((2, 2)), [bits, (0, 0)], [0, sum(bits)], np.reshape([power, 0], (2, 1, 1)), seconds)


def broken(schedule, **limits):
    found = check_schedule(changed(PLAIN, **limits), schedule).violations
    return [(v.constraint, v.user, round(v.amount, 9)) for v in found if v.slot == 0]


def test_switches_that_are_off_and_idle_circuits_are_no_limits():
    same = changed(PLAIN, tdma=False, half_duplex=None, circuit_power=0)
    assert (same == PLAIN, same.system.limits(), same.system.shares_time, same.tdma) == (True, {}, False, False)
    assert changed(PLAIN, tdma=np.array([[1.0]])).system.limits() == {"tdma": True}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"tdma": "no"}, "tdma must be true or false"),
        ({"half_duplex": 2}, "half_duplex must be true or false"),
        ({"half_duplex": True}, "half_duplex needs max_beam_power"),
        ({"circuit_power": -1}, "circuit_power.* zero or positive"),
        ({"circuit_power": np.inf}, "circuit_power.* finite"),
        ({"drop_cost": [1, np.inf]}, r"drop_cost\[1\].* finite"),
    ],
)
def test_what_cannot_be_posed_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        changed(PLAIN, **fields)


def test_sending_in_less_time_costs_more_and_circuits_draw_while_it_lasts():
    instance = changed(PLAIN, circuit_power=[2, 4])
    assert follow_schedule(instance, plan()).spent[0] == near([0.5 * 3 + 1, 0.25 * 15 + 1], 1e-12)
    assert follow_schedule(instance, plan(None, bits=(1, 0))).spent[0] == near([1 + 2, 0], 1e-12)
    assert follow_schedule(instance, plan((0, 0), bits=(1, 0))).spent[0].tolist() == [np.inf, 0]


@pytest.mark.parametrize(("tdma", "charging"), [(True, 0.25), (False, 0.5)])
def test_a_short_charge_saturates_sooner(tdma, charging):
    instance = changed(PLAIN, tdma=tdma, half_duplex=True, harvest_saturation=8, **CAPPED)
    assert follow_schedule(instance, plan()).harvested[0] == near([4 / (1 + 4 / (8 * charging))] * 2, 1e-12)


@pytest.mark.parametrize(
    ("schedule", "limits", "expected"),
    [
        (plan(), {"tdma": True}, []),
        (plan((0.5, 0.75)), {"tdma": True}, [("tdma", None, 0.25)]),
        (plan(None), {"tdma": True}, [("tdma", None, 1)]),
        (plan((0.5, 1.5)), {"circuit_power": 1e-3}, [("offload_time <= slot_duration", 1, 0.5)]),
        (plan(), {"half_duplex": True, **CAPPED}, []),
        (plan(), {"half_duplex": True, "tdma": True, **CAPPED}, [("half_duplex", None, 2)]),
        (plan(), {"tdma": True, "max_transmit_power": 3}, [("max_transmit_power", 1, 0.5)]),
        (plan(power=3.5), {"tdma": True}, [("energy causality (9)", 1, 0.25)]),
    ],
)
def test_each_broken_limit_of_time_is_named(schedule, limits, expected):
    assert broken(schedule, **limits) == expected


def test_users_drop_at_their_own_cost_and_the_server_at_the_highest():
    unserved = changed(PLAIN, drop_cost=[2, 5])
    idle_server = Schedule(**plan(bits=(0.25, 0.5)).fields() | {"server_bits": [0, 0]})
    check = check_schedule(unserved, idle_server)
    assert (check.dropped_bits, check.cost) == (2, near(4 + 2 * 0.75 + 5 * 0.5 + 5 * 0.75, 1e-12))
    assert changed(PLAIN, drop_cost=[2, 2]).drop_cost == 2
