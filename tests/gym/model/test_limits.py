"""The hardware limits in the model, on cases small enough to work out by hand."""

import numpy as np
import pytest

from support import changed, near
from wpmec_gym import InputError, Instance, Schedule, check_schedule
from wpmec_gym.model.limits import LIMITS
from wpmec_gym.model.trajectory import follow_schedule

# One user and one antenna. A watt brings a joule, L local bits take L³ joules, and R sent bits 2^R − 1.
PLAIN = Instance(np.ones((4, 1, 1)), np.ones((4, 1)), [[4], [2], [0], [1]], 1, 1, 1, 1, 1, 1, 1, 1)


def plan(local=(2, 2, 1, 1), offload=(1, 0, 0, 0), server=(0, 0, 1, 0), power=(9, 8, 1, 1)):
    return Schedule(np.c_[list(local)], np.c_[list(offload)], server, np.reshape(power, (4, 1, 1)))


def broken(schedule, **limits):
    return [
        (v.constraint, v.slot, v.user, v.amount) for v in check_schedule(changed(PLAIN, **limits), schedule).violations
    ]


def test_limits_that_are_left_out_or_infinite_are_no_limits():
    endless = changed(PLAIN, **dict.fromkeys(LIMITS, np.inf))
    assert endless == PLAIN
    assert (endless.system.limits(), endless.drop_cost) == ({}, None)
    assert not set(LIMITS) & {*endless.fields(), *endless.system.constants()}


def test_a_limit_tells_instances_apart_both_ways():
    limited = changed(PLAIN, task_deadline=2.0)
    assert (limited != PLAIN, limited.system != PLAIN.system, PLAIN.system != limited.system) == (True,) * 3
    assert repr(limited.system.limits()) == "{'task_deadline': 2}"


@pytest.mark.parametrize("name", LIMITS)
@pytest.mark.parametrize("value", [-1, -np.inf, np.nan, [1, 2], "high", True, 1e40])
def test_a_bad_limit_is_named(name, value):
    with pytest.raises(InputError, match=name):
        changed(PLAIN, **{"drop_cost": 1} | {name: value})


@pytest.mark.parametrize(("name", "value"), [("task_deadline", 1.5), ("task_deadline", 0), ("drop_cost", 0)])
def test_a_deadline_is_whole_and_drops_are_not_free(name, value):
    with pytest.raises(InputError, match=f"{name} is {value}"):
        changed(PLAIN, **{name: value})


@pytest.mark.parametrize("name", ["max_beam_power", "max_cpu_frequency", "server_max_frequency", "harvest_saturation"])
def test_a_limit_that_can_force_a_drop_needs_its_cost(name):
    with pytest.raises(InputError, match=f"{name} can force.*drop_cost"):
        changed(PLAIN, **{name: 1})


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"max_beam_power": 8.5}, [("max_beam_power", 0, None, 0.5)]),
        ({"max_cpu_frequency": 1.5}, [("max_cpu_frequency", 0, 0, 0.5), ("max_cpu_frequency", 1, 0, 0.5)]),
        ({"max_transmit_power": 2**0.5 - 1}, [("max_transmit_power", 0, 0, near(0.5, 1e-12))]),
        ({"server_max_frequency": 0.75}, [("server_max_frequency", 2, None, 0.25)]),
    ],
)
def test_a_broken_cap_is_named(limits, expected):
    assert broken(plan(), drop_cost=1) == []
    assert broken(plan(), drop_cost=1, **limits) == expected


def test_a_shortfall_is_put_down_to_the_limit_that_causes_it():
    early = plan(power=(19, 0, 0, 0))
    assert broken(early, battery_capacity=10) == []
    assert broken(early, battery_capacity=9.5) == [("energy causality (9) under battery_capacity", 3, 0, 0.5)]
    saturated = broken(plan(power=(36, 0, 0, 0)), harvest_saturation=36, drop_cost=1)  # It harvests 18 J of 36.
    assert saturated == [("energy causality (9) under harvest_saturation", 3, 0, 1.0)]
    weak = broken(plan(power=(18, 0, 0, 0)), harvest_saturation=1e20, battery_capacity=99, drop_cost=1)
    assert weak == [("energy causality (9)", 3, 0, 1.0)]


def test_a_missed_deadline_is_a_violation_unless_bits_may_be_dropped():
    late = plan(local=(1, 1, 3, 1), power=(99, 0, 0, 0))
    assert broken(late, task_deadline=3) == [("task_deadline", 1, None, 1.0)]
    assert ("task_deadline", 1, 0, 1.0) in broken(late, task_deadline=2)
    assert ("task_deadline", 2, 0, 1.0) in broken(late, task_deadline=2, drop_cost=1)  # It serves a dropped bit.
    assert ("task_deadline", 2, None, 1.0) in broken(late, task_deadline=2, drop_cost=1)


def test_bits_are_dropped_when_they_expire_and_are_charged_for():
    instance = changed(PLAIN, task_deadline=2, battery_capacity=3, drop_cost=10)
    schedule = plan(local=(1, 1, 1, 0), server=(0, 0.25, 0, 0), power=(9, 0, 0, 0))
    path, check = follow_schedule(instance, schedule), check_schedule(instance, schedule)
    assert (path.queue.ravel().tolist(), path.dropped.ravel().tolist()) == ([2, 2, 0, 0], [0, 1, 1, 1])
    assert (path.backlog.tolist(), path.server_dropped.tolist()) == ([0] * 4, [0, 0.75, 0, 0])
    assert (path.battery.ravel(), path.spilled.ravel()) == (near([3, 2, 1, 1], 1e-12), near([4, 0, 0, 0], 1e-12))
    assert (check.feasible, check.energy, check.dropped_bits, check.cost) == (True, 9 + 1 / 64, 3.75, 46.5 + 1 / 64)


def test_rounding_is_not_a_drop():
    instance = changed(PLAIN, arrivals=[[0.1], [0.2], [0], [0]], drop_cost=1e20)
    check = check_schedule(instance, plan(local=(0, 0, 0, 0.3), offload=[0] * 4, server=[0] * 4))
    assert (check.feasible, check.dropped_bits, check.cost) == (True, 0, check.energy)
