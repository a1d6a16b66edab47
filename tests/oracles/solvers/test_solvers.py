import numpy as np
import pytest

from support import EXPECTED, OUTSIDE, changed, near, needs_outside_data, reference
from wpmec_bench.studies.stress import judge, run_sweep
from wpmec_gym import InputError, WpmecEnv, check_schedule, draw_instance, load_instance
from wpmec_oracles import SCHEMES, SolverError, Tree, solve, solve_many
from wpmec_oracles.sampling.trees import sample_tree
from wpmec_oracles.solvers.problem import certify, empty_answer, pose
from wpmec_oracles.solvers.tree import chain

WITH_SCHEMES = [name for name in EXPECTED if "schemes" in EXPECTED[name]]


def assert_proof(instance, solution, expected):
    check = check_schedule(instance, solution.schedule, tolerance=1e-10)
    assert check.violations == ()
    assert check.energy == near(solution.energy, 1e-12)
    assert solution.lower_bound <= expected["upper"]
    assert solution.energy >= expected["lower"]


@pytest.mark.parametrize("name", EXPECTED)
def test_fast_certifies_every_reference_instance(name):
    solution = solve(reference(name))
    assert_proof(reference(name), solution, EXPECTED[name])
    assert 0 <= solution.relative_gap <= 1e-6


@pytest.mark.parametrize("name", EXPECTED)
def test_cvxpy_is_right_or_says_that_it_could_not_certify(name):
    try:
        solution = solve(reference(name), "cvxpy")
    except SolverError as error:
        assert "could not certify" in str(error)
        assert name.startswith(("hard", "tiny", "near_far"))
    else:
        assert_proof(reference(name), solution, EXPECTED[name])
        assert solution.energy == near(EXPECTED[name]["upper"], 1e-4)


@pytest.mark.parametrize(
    "name", ["paper-0", "drain-0", "shared_band-0", "one_user", "one_slot", "two_slots", "no_tasks"]
)
def test_algorithm_1_certifies_without_the_other_solvers(name, monkeypatch):
    for borrowed in (
        "wpmec_oracles.solvers.fast.solve_fast",
        "wpmec_oracles.solvers.kernels.loop.solve",
        "wpmec_oracles.solvers.conic.solve_once",
    ):
        monkeypatch.delattr(borrowed)
    solution = solve(reference(name), "ellipsoid")
    assert_proof(reference(name), solution, EXPECTED[name])
    assert solution.relative_gap <= 1e-3


@pytest.mark.parametrize("name", WITH_SCHEMES)
@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_the_schemes_match_their_reference_values(name, scheme):
    solution = solve(reference(name), scheme=scheme)
    check = check_schedule(reference(name), solution.schedule, tolerance=1e-10)
    assert check.violations == ()
    assert (check.energy, solution.lower_bound) == near((solution.energy,) * 2, 1e-6)
    assert solution.energy == near(EXPECTED[name]["schemes"][scheme], 1e-5)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_cvxpy_agrees_on_the_schemes(scheme):
    instance = draw_instance("drain", 0, num_users=3, num_slots=4)
    assert solve(instance, "cvxpy", scheme).energy == near(solve(instance, scheme=scheme).energy, 1e-3)


def test_a_scheme_that_overflows_says_so():
    with pytest.raises(SolverError, match="overflows"):
        solve(changed(reference("paper-0"), bandwidth=1e3), scheme="full-offloading")


def test_the_certificate_brackets_the_optimum_whatever_it_is_given():
    instance, rng = reference("shared_band-0"), np.random.default_rng(0)
    problem, best = pose(chain(instance)), solve(instance)
    for noise in (1e-6, 1e-3, 0.1, 3.0):
        answer = empty_answer(problem)
        answer.primal[:, :12] = np.hstack([best.schedule.local_bits, best.schedule.offload_bits])
        answer.primal[:, -2], answer.covariance[:] = best.schedule.server_bits, 0.1 * best.schedule.covariance
        answer.price[:] = np.column_stack([best.prices.energy, best.prices.task, best.prices.server])
        for array in answer:
            array *= 1 + noise * rng.normal(size=array.shape)
        assert_proof(instance, certify(instance.system, problem, answer, 0), EXPECTED["shared_band-0"])


@pytest.mark.parametrize("scenario", ["paper", "shared-band", "bursty"])
@pytest.mark.parametrize("start", [False, True])
def test_branching_trees_agree_with_cvxpy(scenario, start):
    statistics = WpmecEnv(scenario, num_users=3, num_antennas=2, num_slots=4).statistics
    drawn = sample_tree(statistics, [2, 3, 2], np.random.default_rng(1))
    probability = drawn.probability.copy()
    probability[1:3] = 0.2, 0.8
    state = {"battery": [0.0, 1e-3, 0.3], "queue": [4e5, 0.0, 1e5], "backlog": 2e6} if start else {}
    tree = Tree(drawn.system, drawn.parent, probability, drawn.downlink, drawn.uplink_gain, drawn.arrivals, **state)
    fast, slow = solve(tree), solve(tree, "cvxpy")
    assert fast.energy == near(slow.energy, 1e-4)
    assert slow.lower_bound <= fast.energy
    assert fast.lower_bound <= slow.energy


def test_starting_midway_on_the_optimal_path_costs_the_rest_of_it():
    instance = reference("shared_band-1")
    system, schedule = instance.system, solve(instance).schedule
    local, offload = schedule.local_bits[:4], schedule.offload_bits[:4]
    harvest = system.harvested_energy(instance.downlink[:4], schedule.covariance[:4])
    battery = (harvest - system.user_energy(local, offload, instance.uplink_gain[:4])).sum(axis=0).clip(0)
    queue, backlog = (
        (instance.arrivals[:4] - local - offload).sum(axis=0).clip(0),
        offload.sum() - schedule.server_bits[:4].sum(),
    )
    slots = instance.downlink[4:], instance.uplink_gain[4:], instance.arrivals[4:]
    rest = system.beam_energy(schedule.covariance[4:]).sum() + system.server_energy(schedule.server_bits[4:]).sum()
    assert solve(Tree(system, np.arange(-1, 5), np.ones(6), *slots, battery, queue, backlog)).energy == near(rest, 1e-6)


def test_a_bad_tree_is_named():
    instance = reference("two_slots")
    slots = instance.downlink, instance.uplink_gain, instance.arrivals
    with pytest.raises(InputError, match=r"parent\[1\]"):
        Tree(instance.system, [-1, 1], [1, 1], *slots)
    with pytest.raises(InputError, match="siblings"):
        Tree(instance.system, [-1, 0], [1, 0.5], *slots)


def test_a_slice_of_the_stress_sweep_certifies():
    counts = run_sweep(150, jobs=1)
    assert [count for name, count in counts.items() if name.startswith("certified_by_fast")] == [150] * 4


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("plain", seed) for seed in (14422, 23519, 31364, 47420, 52017)]
    + [("limits", seed) for seed in (469, 2053, 2795, 3755)],
)
def test_the_sweeps_hardest_settings_certify(kind, seed):
    assert "certified_by_fast" in judge(False, kind, seed)


@pytest.mark.parametrize(("slots", "users", "antennas"), [(2000, 6, 4), (100, 50, 16)])
def test_large_instances_certify(slots, users, antennas):
    instance = draw_instance(seed=0, num_slots=slots, num_users=users, num_antennas=antennas)
    solution = solve(instance)
    assert solution.relative_gap <= 1e-6
    assert check_schedule(instance, solution.schedule, 1e-9).feasible


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(InputError, match="limit of 4 GiB"):
        solve(draw_instance(seed=0, num_slots=2000, num_users=256, num_antennas=1))
    with pytest.raises(InputError, match="fast"):
        solve(reference("long"), "ellipsoid")
    with pytest.raises(InputError, match="fast"):
        solve(draw_instance(seed=0, num_antennas=32), "cvxpy")


def test_solve_many_ignores_the_number_of_jobs_and_loses_nothing_to_a_failure():
    instances = [draw_instance("drain", seed) for seed in range(40)]
    instances[7] = changed(instances[7], bandwidth=1e3)
    with pytest.warns(RuntimeWarning, match="1 of 40 instances failed, first instance 7"):
        one, two = (solve_many(instances, scheme="full-offloading", jobs=jobs) for jobs in (1, 2))
    assert isinstance(one.pop(7), SolverError)
    assert isinstance(two.pop(7), SolverError)
    assert [solution.schedule for solution in one] == [solution.schedule for solution in two]


@needs_outside_data
def test_the_measured_instance_has_its_known_energies():
    instance = load_instance(OUTSIDE / "measured.npz")
    assert (solve(instance).energy, solve(instance, scheme="myopic").energy) == near((453.85401, 1246.22), 5e-6)


def test_a_deep_tree_of_unlikely_leaves_takes_about_as_many_iterations_as_a_chain():
    tree = sample_tree(WpmecEnv("bursty").statistics, [1] * 43 + [2] * 5 + [14], np.random.default_rng(0))
    solution = solve(tree)
    assert (solution.retries, solution.iterations < 70) == (0, True)
