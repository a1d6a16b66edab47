import json

import gymnasium as gym
import numpy as np
import pytest

from support import REFERENCE, near, python, reference, rollout, zero_agent
from wpmec_agents import Myopic, RandomAgent
from wpmec_gym import (
    InputError,
    Instance,
    SlotState,
    Statistics,
    WpmecEnv,
    check_schedule,
    draw_instance,
    load_instance,
    load_scenario,
)
from wpmec_gym.scenarios.sources import ScenarioSource, draw_from
from wpmec_oracles import OptimalityGap, Report, evaluate, schedule_actions, scored_instances, solve
from wpmec_oracles.sampling.instances import draw_many
from wpmec_oracles.sampling.streams import STREAMS, stream


def test_a_report_is_a_ratio_of_totals_and_is_never_clipped():
    report = Report(np.array([1.0, 50.0]), np.array([2.0, 0.0]), np.array([1.0, 100.0]), 0.0)
    assert report.gap == near(53 / 101 - 1, 1e-12)
    assert (report.median_gap, report.worst_gap, report.gap_ci) == (0.75, 2.0, (-0.5, 2.0))


def test_the_interval_covers_the_true_gap_about_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(200):
        optimum = rng.gamma(4, size=200)
        low, high = Report(optimum * (1 + rng.exponential(size=200)), np.zeros(200), optimum, 0.0).gap_ci
        covered += low <= 1 <= high
    assert 180 <= covered <= 198


def test_functions_models_and_controllers_are_scored_alike():
    class Model:
        def predict(self, observation, deterministic):
            return zero_agent(observation), None

    assert evaluate(zero_agent, "drain", 5).gap == evaluate(Model(), "drain", 5).gap

    def all_local(observation):
        return {
            "local_bits": observation["queue"],
            "offload_bits": np.zeros(6),
            "beam_power": np.zeros(6),
            "server_bits": 0,
        }

    class Controller:
        def begin(self, statistics, rng):
            assert isinstance(statistics, Statistics)
            assert not any(isinstance(value, Instance) for value in vars(statistics).values())

        def act(self, state):
            assert isinstance(state, SlotState)
            return all_local({"queue": state.queue})

    physical = evaluate(all_local, "drain", 5, observation_mode="physical", action_mode="physical")
    assert (physical.gap, physical.server_energy) == (evaluate(Controller(), "drain", 5).gap, 0)


def test_scores_depend_on_the_seed_and_split_but_not_on_the_jobs():
    one, two = (evaluate(RandomAgent(), "drain", 80, jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(one.energies, two.energies)
    assert one.difference(two) == (0, (0, 0))
    for other in (evaluate(zero_agent, "drain", 80, seed=1), evaluate(zero_agent, "drain", 80, split="validation")):
        assert not set(other.optimal_energies) & set(one.optimal_energies)
        with pytest.raises(InputError, match="same episodes"):
            one.difference(other)


@pytest.mark.parametrize("given", [{"distance": 3}, {"split": "validation"}, {"randomize": {"distance": (2, 8)}}])
def test_scored_instances_are_the_episodes_that_evaluate_plays(given):
    report = evaluate(zero_agent, "wpmec/Drain-v0", 4, 7, **given)
    instances = scored_instances("wpmec/Drain-v0", 4, 7, **given)
    assert [solve(instance).cost for instance in instances] == report.optimal_costs.tolist()
    assert scored_instances("drain", range(2, 4), 7, **given) == instances[2:]
    assert report.floor is None or "split" in given


@pytest.mark.parametrize("episodes", [0, range(0), range(-1, 2), 10**7])
def test_scored_instances_refuses_none_and_too_many(episodes):
    with pytest.raises(InputError, match="episode"):
        scored_instances("drain", episodes)


@pytest.mark.parametrize("batched", [False, True])
def test_drops_cost_what_their_own_users_pay(batched):
    def lazy(observation):
        return np.full((*observation.shape[:-1], 19), -0.5)

    lazy.batched, fields = batched, {"drop_cost": [1e-5, 2e-5, 4e-5] * 2, "num_slots": 6}
    report = evaluate(lazy, "wpmec/Overload-v1", 5, **fields)
    for index, instance in enumerate(scored_instances("overload", 5, **fields)):
        env = WpmecEnv("overload", version=1, **fields)
        rollout(env, lambda _: np.full(19, -0.5), options={"instance": instance})
        assert report.costs[index] == near(check_schedule(instance, env.schedule).cost, 1e-9)
        assert report.optimal_costs[index] == solve(instance).cost
    assert report.drops.min() > 0
    assert not np.allclose(report.drop_cost, report.optimal_drop_cost, rtol=0.01, atol=0)


@pytest.mark.parametrize("path", sorted((REFERENCE / "sharing").glob("*.npz")), ids=lambda path: path.stem)
def test_the_oracles_schedule_plays_at_a_gap_of_zero_under_time_sharing(path):
    instance = load_instance(path)
    actions = iter(schedule_actions(instance, solve(instance).schedule))
    assert abs(evaluate(lambda _: next(actions), instance=instance, action_mode="physical").gap) < 1e-5


def test_no_two_streams_meet_and_none_is_an_environments():
    firsts = [stream(name, seed, index).random() for name in STREAMS for seed in (0, 1) for index in (0, 1)]
    assert len(set(firsts)) == len(firsts)
    env = gym.make("wpmec/Paper-v0")
    env.reset(seed=1)
    assert type(env.unwrapped.np_random.bit_generator) is not type(stream("suite", 1, 0).bit_generator)


def test_an_instance_is_scored_and_saved(tmp_path):
    instance = reference("drain-2")
    report = evaluate(Myopic(), instance=instance)
    assert report.gap == near(solve(instance, scheme="myopic").energy / solve(instance).energy - 1, 1e-4)
    report.save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["energies"] == [report.energy]


def test_with_nothing_to_do_the_gap_is_zero_or_undefined():
    assert evaluate(Myopic(), reference("no_tasks")).gap == 0
    assert evaluate(lambda _: np.ones(19), reference("no_tasks")).summary()["gap"] is None


def test_the_wrapper_scores_the_last_step():
    infos = rollout(OptimalityGap(gym.make("wpmec/Drain-v0")), lambda _: np.zeros(19, np.float32), seed=4)[2]
    optimum = solve(draw_instance("drain", 4)).energy
    assert infos[-1]["gap"] == near(sum(info["energy"] for info in infos) / optimum - 1, 1e-9)
    assert "gap" not in infos[-2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("myopic", "paper"), "load_agent"),
        ((3, "paper"), "got int"),
        ((zero_agent, "paper", 0), "episodes"),
        ((zero_agent,), "scenario"),
    ],
)
def test_misuse_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(*arguments)


@pytest.mark.parametrize("fields", [{}, {"arrival_model": lambda rng, *shape: rng.uniform(0, 1e5, shape)}])
def test_episodes_drawn_together_are_those_drawn_alone(fields):
    source = ScenarioSource(load_scenario("near-far", **fields))
    together = draw_many(source, [stream("evaluation", 0, index) for index in range(3)], source.statistics.system)
    assert together == [draw_from(source, stream("evaluation", 0, index)) for index in range(3)]
    assert not together[1].arrivals.flags.writeable


def test_the_step_is_compiled_before_a_controller_can_wait_for_the_solver():
    code = """
import wpmec_agents, wpmec_oracles
from wpmec_gym.environments.kernels.step import advance
class Probe(wpmec_agents.Myopic):
    def begin(self, statistics, rng):
        print(len(advance.signatures))
        super().begin(statistics, rng)
wpmec_oracles.evaluate(Probe(), "drain", 1)
"""
    assert python(code).stdout == "1\n"
