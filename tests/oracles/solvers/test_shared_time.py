"""The solvers under time sharing, circuit power, users' own drop costs and fixed modes."""

import json

import numpy as np
import pytest

from proofs import assert_agree, assert_feasible, assert_mean_of_paths, assert_proof, first_slots
from support import REFERENCE, changed, near, reference
from wpmec_gym import InputError, Instance
from wpmec_gym.model.limits import LIMITS
from wpmec_oracles import SCHEMES, Tree, solve
from wpmec_oracles.sampling.trees import tree_shape
from wpmec_oracles.solvers.problem import certify, empty_answer, pose
from wpmec_oracles.solvers.tree import chain

BRACKETS = json.loads((REFERENCE / "sharing/expected.json").read_text())
TDMA = reference("sharing/tdma")
NO_LIMITS = dict.fromkeys(LIMITS) | {"half_duplex": False}


def stated_modes(name):
    rows = BRACKETS[name].get("modes")
    return rows and np.array([[mode == "1" for mode in row] for row in rows])


@pytest.mark.parametrize("name", BRACKETS)
@pytest.mark.parametrize(("solver", "tolerance"), [("fast", 1e-6), ("cvxpy", 1e-4)])
def test_every_reference_instance_certifies_inside_its_bracket(name, solver, tolerance):
    instance = reference(f"sharing/{name}")
    solution = solve(instance, solver, modes=stated_modes(name))
    assert_proof(instance, solution, BRACKETS[name])
    assert 0 <= solution.relative_gap <= tolerance


def test_a_lone_sender_takes_the_turn_at_which_a_bit_costs_least():
    """With circuits of 1 W and σ²/g = 1 W, the energy t·eᶻ at the exponent z = r/t is least at z = 1."""
    ones = np.ones((2, 1))
    instance = Instance(ones[..., None], ones, [[0.25], [0]], 1, np.log(2), 1, 1, 1, 1, 1, 0, circuit_power=1)
    solution = solve(instance, scheme="full-offloading", tolerance=1e-10)
    assert solution.schedule.offload_time[0, 0] == near(0.25, 1e-4)
    assert solution.cost == near(0.25 * np.e, 1e-9)


def test_one_user_shares_the_band_with_nobody():
    plain = reference("one_user")
    assert solve(changed(plain, tdma=True)).cost == near(solve(plain).cost, 1e-6)


def test_users_that_send_nothing_take_no_time():
    arrivals = TDMA.arrivals * (np.arange(6) > 0)
    time = solve(changed(TDMA, **NO_LIMITS, circuit_power=[2e-5, 10.0] * 3, arrivals=arrivals)).schedule.offload_time
    assert time[:, [0, 1, 3, 5]].max() < 1e-8 < 1e-3 < time[:, 2].max()


@pytest.mark.parametrize("name", ["tdma", "only_tdma"])
def test_the_price_of_time_is_what_longer_slots_save(name):
    """A longer slot with the processors scaled to do as before gives only more time to share."""
    case = reference(f"sharing/{name}")

    def cost(factor):
        fields = {key: getattr(case, key) * factor**2 for key in ("capacitance", "server_capacitance")}
        fields |= {key: value / factor for key, value in case.system.limits().items() if "frequency" in key}
        return solve(changed(case, slot_duration=case.slot_duration * factor, **fields), tolerance=1e-9).cost

    saving = (cost(0.999) - cost(1.001)) / (0.002 * case.slot_duration)
    assert solve(case, tolerance=1e-9).prices.time.sum() == near(saving, 1e-3)


def test_without_time_sharing_there_are_no_times():
    solution = solve(reference("limits/sensor"))
    assert solution.schedule.offload_time is None
    assert not solution.prices.time.any()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("limits", [{}, NO_LIMITS], ids=["drops", "no drops"])
def test_the_schemes_are_feasible_and_agree_with_cvxpy(scheme, limits):
    instance = first_slots(TDMA, 4, **limits)
    fast, slow = solve(instance, scheme=scheme), solve(instance, "cvxpy", scheme)
    for solution in (fast, slow):
        assert_feasible(instance, solution)
    assert slow.cost == near(fast.cost, 2e-3 if scheme == "separate" else 1e-4)
    assert (fast.cost > 1.001 * solve(instance).cost) == (scheme != "joint")


def test_a_tree_from_a_state_agrees_with_its_paths_and_with_cvxpy():
    parent, probability, _ = tree_shape([2, 2, 1])
    rows = np.random.default_rng(0).integers(0, 19, len(parent))
    nodes = TDMA.system, parent, probability, TDMA.downlink[rows], TDMA.uplink_gain[rows], TDMA.arrivals[rows]
    assert_mean_of_paths(Tree(*nodes), solve(Tree(*nodes)))
    started = Tree(*nodes, battery=[0, 1e-5] * 3, queue=2e4, backlog=4e5)
    assert_agree(solve(started), solve(started, "cvxpy"))


def test_the_certificate_brackets_the_least_cost_whatever_it_is_given():
    problem, rng = pose(chain(TDMA)), np.random.default_rng(0)
    for scale in (1e-6, 1.0, 1e4):
        answer = empty_answer(problem)
        for array in answer:
            array += scale * rng.normal(size=array.shape)
        assert_proof(TDMA, certify(TDMA.system, problem, answer, 0), BRACKETS["tdma"])


def test_algorithm_1_refuses_time_sharing_by_name():
    with pytest.raises(InputError, match=r"Algorithm 1.*tdma"):
        solve(reference("sharing/only_tdma"), "ellipsoid")


@pytest.mark.parametrize("name", ["two_slots", "limits/sensor", "sharing/tdma"])
def test_fixed_modes_pin_the_other_bits(name):
    instance = reference(name)
    modes = np.random.default_rng(0).random(instance.arrivals.shape) < 0.5
    modes[-1] = False
    solution = solve(instance, modes=modes)
    assert_feasible(instance, solution)
    assert not solution.schedule.local_bits[modes].any()
    assert not solution.schedule.offload_bits[~modes].any()
    assert (solution.modes == modes).all()
    assert solve(instance, modes=0 * modes).cost == near(solve(instance, scheme="local-only").cost, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": np.zeros((3, 6))}, "modes has shape"),
        ({"modes": np.full(TDMA.arrivals.shape, 0.5)}, r"modes\[0, 0\].*true or false"),
        ({"modes": [[1], [1, 0]]}, "modes"),
        ({"modes": 0 * TDMA.arrivals, "scheme": "myopic"}, "the scheme joint"),
    ],
)
def test_bad_modes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(TDMA, **options)


def test_bits_that_no_mode_can_serve_are_named():
    instance = reference("two_slots")
    instance = changed(instance, arrivals=instance.arrivals + 1)
    with pytest.raises(InputError, match=r"modes\[1, 0\].*last slot"):
        solve(instance, modes=np.ones(instance.arrivals.shape, bool))
