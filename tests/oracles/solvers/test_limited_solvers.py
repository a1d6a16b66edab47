"""The solvers under hardware limits."""

import json
from dataclasses import replace

import numpy as np
import pytest

from proofs import assert_agree, assert_feasible, assert_mean_of_paths, assert_proof, first_slots
from support import REFERENCE, changed, near, reference
from wpmec_gym import InputError, Instance
from wpmec_gym.model.limits import LIMITS
from wpmec_gym.model.trajectory import follow_schedule
from wpmec_oracles import SCHEMES, Tree, solve
from wpmec_oracles.sampling.trees import tree_shape
from wpmec_oracles.solvers.problem import certify, empty_answer, pose
from wpmec_oracles.solvers.tree import chain

BRACKETS = json.loads((REFERENCE / "limits/expected.json").read_text())
SENSOR = reference("limits/sensor")
NO_LIMITS = dict.fromkeys(LIMITS)
NO_DROPS = NO_LIMITS | {"battery_capacity": 1e-6, "max_transmit_power": 5e-5, "task_deadline": 2}


def sensor_tree(branching, rng, system=SENSOR.system, **start):
    parent, probability, _ = tree_shape(branching)
    rows = rng.integers(0, 19, len(parent))
    slots = SENSOR.downlink[rows], SENSOR.uplink_gain[rows], SENSOR.arrivals[rows]
    return Tree(system, parent, probability, *slots, **start)


@pytest.mark.parametrize("name", BRACKETS)
@pytest.mark.parametrize(("solver", "tolerance"), [("fast", 1e-6), ("cvxpy", 1e-4)])
def test_every_reference_instance_certifies_inside_its_bracket(name, solver, tolerance):
    instance = reference(f"limits/{name}")
    solution = solve(instance, solver)
    assert_proof(instance, solution, BRACKETS[name])
    assert 0 <= solution.relative_gap <= tolerance


@pytest.mark.parametrize("name", ["sensor", "overload", "no_battery", "one_slot_deadline", "cheap_drops"])
def test_the_bound_is_the_manuals_dual_function_at_the_prices(name):
    case = reference(f"limits/{name}")
    solution, tau = solve(case), case.slot_duration
    stored, received, task, server, beam = (
        getattr(solution.prices, name) for name in ("energy", "received", "task", "server", "beam")
    )
    next_stored, next_task, next_server = (np.concatenate([x[1:], 0 * x[:1]]) for x in (stored, task, server))
    channel = case.downlink * np.sqrt(case.harvest_efficiency)[:, None]
    largest = np.linalg.eigvalsh(np.einsum("nk,nki,nkj->nij", received, channel, channel.conj()))[:, -1]
    assert (largest <= 1 + beam).all() & (beam >= 0).all() & (received >= 0).all()
    assert max(task.max(), server.max()) <= case.drop_cost

    def cubic(capacitance, cycles, price, frequency):
        cost = capacitance * cycles**3 / tau**2
        bits = np.minimum(np.sqrt(price / (3 * cost)), frequency * tau / cycles)
        return (cost * bits**3 - price * bits).sum()

    value = (task * case.arrivals).sum() - tau * case.max_beam_power * beam.sum()
    value += cubic(stored * case.capacitance, case.cycles_per_bit, task, case.max_cpu_frequency)
    value += cubic(case.server_capacitance, case.server_cycles_per_bit, server, case.server_max_frequency)
    noise, margin = (case.noise_power / case.uplink_gain)[:-1], (task - next_server[:, None])[:-1]
    power = np.clip(margin * case.bandwidth / (stored[:-1] * np.log(2)) - noise, 0, case.max_transmit_power)
    value += tau * (stored[:-1] * power - margin * case.bandwidth * np.log2(1 + power / noise)).sum()
    slots = range(len(task) - 1)
    waiting = np.array([case.arrivals[max(n + 2 - case.task_deadline, 0) : n + 1].sum(axis=0) for n in slots])
    value += (waiting * np.minimum(next_task - task, 0)[:-1]).sum()
    value += (case.battery_capacity * np.minimum(stored - next_stored, 0)).sum()
    value -= (tau * case.harvest_saturation * np.maximum(np.sqrt(stored) - np.sqrt(received), 0) ** 2).sum()
    assert solution.lower_bound == near(value, 1e-11)


@pytest.mark.parametrize("far", [1e4, 1e15])
@pytest.mark.parametrize("name", [*LIMITS, "all"])
def test_a_limit_that_never_binds_changes_nothing(name, far):
    limits = {key: value * far for key, value in SENSOR.system.limits().items()}
    limits |= {"task_deadline": 9, "harvest_saturation": 1e5 * far}  # Saturation always takes its share.
    plain = first_slots(SENSOR, 8, **NO_LIMITS)
    limited = changed(plain, **{key: limits[key] for key in LIMITS if name in (key, "all") or key == "drop_cost"})
    for scheme in SCHEMES if name == "all" else ["joint"]:
        solution = solve(limited, scheme=scheme)
        assert_feasible(limited, solution)
        assert solution.cost == near(solve(plain, scheme=scheme).energy, 1e-5 if scheme == "separate" else 1e-6)
        assert solution.dropped_bits == 0


@pytest.mark.parametrize("drop_cost", [1, 1e12, 1e25])
def test_a_drop_cost_of_any_size_is_not_paid_where_it_can_be_avoided(drop_cost):
    wider = changed(SENSOR, max_beam_power=30, harvest_saturation=1e-2, max_cpu_frequency=1e8)
    solution = solve(changed(wider, drop_cost=drop_cost))
    assert (solution.cost, solution.dropped_bits) == (near(solve(changed(wider, drop_cost=1e-3)).cost, 1e-6), 0)


def test_a_users_infinite_limit_is_none_for_that_user():
    some, far = (
        changed(SENSOR, battery_capacity=[0, big, 1e-6] * 2, harvest_saturation=[big, 1e-4] * 3)
        for big in (np.inf, 1e9)
    )
    assert_feasible(some, solve(some))
    assert solve(some).cost == near(solve(far).cost, 1e-6)


def test_one_slot_does_the_bits_whose_marginal_energy_is_below_the_drop_cost():
    instance = Instance(np.ones((1, 1, 1)), [[1]], [[5]], 1, 1, 1, 1, 1, 1, 1, 1, drop_cost=12)  # 3·L² = 12
    for limits, bits, energy in (({}, 2, 8), ({"max_cpu_frequency": 1.5}, 1.5, 3.375), ({"max_beam_power": 1}, 1, 1)):
        solution = solve(changed(instance, **limits), tolerance=1e-10)
        assert (solution.energy, solution.dropped_bits) == near((energy, 5 - bits), 1e-4)
        assert solution.cost == near(energy + 12 * (5 - bits), 1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("limits", [{}, NO_DROPS], ids=["drops", "no drops"])
def test_the_schemes_are_feasible_and_agree_with_cvxpy(scheme, limits):
    instance = first_slots(SENSOR, 4, **limits)
    if limits and scheme == "full-offloading":
        with pytest.raises(InputError, match=r"max_transmit_power.*drop_cost"):
            solve(instance, scheme=scheme)
        instance = changed(instance, max_transmit_power=None)
    fast, slow = solve(instance, scheme=scheme), solve(instance, "cvxpy", scheme)
    for solution in (fast, slow):
        assert_feasible(instance, solution)
    assert slow.cost == near(fast.cost, 2e-3 if scheme == "separate" else 1e-4)
    assert (fast.cost > 1.001 * solve(instance).cost) == (scheme != "joint")
    if scheme == "local-only":
        assert not fast.schedule.offload_bits.any()
    if scheme == "full-offloading":
        assert not fast.schedule.local_bits[:-1].any()


def test_algorithm_1_refuses_limits_by_name():
    with pytest.raises(InputError, match=r"Algorithm 1.*task_deadline, drop_cost"):
        solve(reference("limits/only_task_deadline"), "ellipsoid")


def test_the_certificate_brackets_the_least_cost_whatever_it_is_given():
    problem, best, rng = pose(chain(SENSOR)), solve(SENSOR), np.random.default_rng(0)
    prices = best.prices
    for noise in (1e-6, 1e-3, 0.1, 3.0):
        answer = empty_answer(problem)
        answer.primal[:, :12] = np.hstack([best.schedule.local_bits, best.schedule.offload_bits])
        answer.primal[:, -2], answer.covariance[:] = best.schedule.server_bits, 0.1 * best.schedule.covariance
        answer.price[:] = np.column_stack([prices.energy, prices.task, prices.received, prices.beam, prices.server])
        for array in answer:
            array *= 1 + noise * rng.normal(size=array.shape)
        assert_proof(SENSOR, certify(SENSOR.system, problem, answer, 0), BRACKETS["sensor"])


@pytest.mark.parametrize("deadline", [1, 2, 3, 4, 7])
def test_a_trees_cost_is_the_mean_of_its_paths_schedules(deadline):
    tree = sensor_tree([2, 1, 3, 1], np.random.default_rng(0), replace(SENSOR.system, task_deadline=deadline))
    assert_mean_of_paths(tree, solve(tree))


@pytest.mark.parametrize("due", [None, np.outer([3e4, 0, 2e4], [1, 0, 2, 1, 3, 1])])
def test_a_tree_from_a_state_agrees_with_cvxpy(due):
    start = {"battery": [0, 1e-5] * 3, "queue": 5e4 * np.array([1, 0, 2, 1, 3, 1]), "backlog": 4e5, "due": due}
    tree = sensor_tree([2, 2, 1], np.random.default_rng(1), **start)
    assert_agree(solve(tree), solve(tree, "cvxpy"))


def test_starting_midway_on_the_optimal_path_costs_the_rest_of_it():
    instance, slot = reference("limits/overload"), 10
    system, schedule = instance.system, solve(instance).schedule
    path = follow_schedule(instance, schedule)
    queue = path.queue[slot - 1].clip(0)
    newest = np.minimum(np.cumsum(instance.arrivals[slot - 1 : slot - 5 : -1], axis=0), queue)
    due = np.vstack([np.diff(newest, axis=0, prepend=0)[::-1], np.zeros(6)])
    slots = instance.downlink[slot:], instance.uplink_gain[slot:], instance.arrivals[slot:]
    start = path.battery[slot - 1].clip(0), queue, schedule.offload_bits[slot - 1].sum()
    tree = Tree(system, np.arange(-1, 9), np.ones(10), *slots, *start, due)
    rest = (
        system.beam_energy(schedule.covariance[slot:]).sum() + system.server_energy(schedule.server_bits[slot:]).sum()
    )
    rest += instance.drop_cost * (path.dropped[slot:].sum() + path.server_dropped[slot:].sum())
    assert solve(tree).cost == near(rest, 1e-6)
    assert solve(replace(tree, due=None)).cost < 0.99 * rest


def test_states_with_the_crumbs_that_rounding_leaves_certify():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        due = 9e4 * rng.random((3, 6)) * rng.choice([0, 1e-16, 1e-9, 1, 1], (3, 6))
        start = {"battery": rng.choice([0, 1e-21, 1e-5], 6), "backlog": rng.choice([0, 1e-11, 1e6])}
        tree = sensor_tree([1] * (seed % 6), rng, queue=due.sum(axis=0), due=due, **start)
        assert solve(tree, tolerance=1e-3).relative_gap <= 1e-3


@pytest.mark.parametrize(
    ("due", "message"),
    [(np.ones((2, 6)), "due has shape"), (np.ones((3, 6)), "user's queue"), (-np.eye(3, 6), r"due\[0, 0\]")],
)
def test_bad_ages_are_named(due, message):
    with pytest.raises(InputError, match=message):
        sensor_tree([1], np.random.default_rng(0), due=due)
