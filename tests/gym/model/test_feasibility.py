import numpy as np
import pytest

from support import changed, near, reference
from wpmec_gym import InputError, Schedule, check_schedule
from wpmec_oracles import solve


@pytest.mark.parametrize(
    ("field", "index", "change", "constraint", "slot", "user"),
    [
        ("local_bits", (2, 1), 1e7, "task causality (1)", 2, 1),
        ("local_bits", (9, 4), -100, "the users' deadline (2)", 9, 4),
        ("local_bits", (0, 3), -1e6, "local_bits >= 0 (10c)", 0, 3),
        ("offload_bits", (1, 2), -1e7, "offload_bits >= 0 (10c)", 1, 2),
        ("offload_bits", (9, 0), 100, "no offloading in the last slot (7)", 9, 0),
        ("server_bits", 0, 1e3, "the server's task causality (6)", 0, None),
        ("server_bits", 9, -1e3, "the server's deadline (7)", 9, None),
        ("server_bits", 3, -1e8, "server_bits >= 0 (10c)", 3, None),
        ("offload_bits", (0, 5), 3e6, "energy causality (9)", 0, 5),
        ("covariance", (4, 0, 1), 1.0, "a Hermitian covariance (10d)", 4, None),
        ("covariance", (5, 2, 2), -1e4, "a positive semidefinite covariance (10d)", 5, None),
    ],
)
def test_a_violation_names_its_constraint_slot_and_user(field, index, change, constraint, slot, user):
    instance = reference("drain-0")
    fields = {name: np.array(value) for name, value in solve(instance).schedule.fields().items()}
    assert check_schedule(instance, Schedule(**fields)).feasible
    fields[field][index] += change
    found = check_schedule(instance, Schedule(**fields)).violations
    assert (constraint, slot, user) in [(v.constraint, v.slot, v.user) for v in found]


def test_the_tolerance_is_relative_so_it_works_at_any_scale():
    instance = reference("tiny_tasks")
    schedule = solve(instance).schedule
    weak = Schedule(**schedule.fields() | {"covariance": 0.999 * schedule.covariance})
    assert "energy causality (9) is violated in slot" in str(check_schedule(instance, weak).violations[0])


def test_the_energy_is_the_papers_objective():
    instance = reference("drain-1")
    schedule = solve(instance).schedule
    beam = 0.1 * sum(np.trace(covariance).real for covariance in schedule.covariance)
    server = sum(1e-29 * (1000 * bits) ** 3 / 0.1**2 for bits in schedule.server_bits)
    assert check_schedule(instance, schedule).energy == near(beam + server, 1e-12)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"arrivals": -np.ones((10, 6))}, r"arrivals\[0, 0\] is -1.0"),
        ({"arrivals": np.ones((6, 10))}, "arrivals has shape"),
        ({"uplink_gain": np.full((10, 6), np.nan)}, r"uplink_gain\[0, 0\] is nan"),
        ({"uplink_gain": np.zeros((10, 6))}, "zero channel"),
        ({"downlink": np.zeros((10, 6, 4))}, "downlink.*zero channel"),
        ({"downlink": np.ones((10, 6))}, "downlink has shape"),
        ({"capacitance": [1e-28] * 2}, "capacitance has shape"),
        ({"bandwidth": "wide"}, "bandwidth must hold numbers"),
        ({"slot_duration": 0}, "slot_duration is 0.0"),
    ],
)
def test_a_bad_instance_names_its_field(fields, message):
    with pytest.raises(InputError, match=message):
        changed(reference("paper-0"), **fields)
