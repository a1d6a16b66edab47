import gymnasium as gym
import numpy as np
import pytest

from support import REFERENCE, changed, near, reference
from wpmec_agents import load_agent
from wpmec_gym import InputError, Schedule, WpmecEnv, check_schedule, draw_instance, load_instance
from wpmec_oracles import evaluate, explain, solve
from wpmec_oracles.scoring.causes import CAUSES, split_cost

FILES = [REFERENCE / f"{name}.npz" for name in ("paper-0", "hard-2", "idle_users", "one_slot", "near_far")]
FILES += sorted((REFERENCE / "limits").glob("*.npz")) + sorted((REFERENCE / "sharing").glob("*.npz"))


def random_schedule(instance, seed):
    env = WpmecEnv(instance=instance, version=1)
    env.reset(seed=0)
    for action in np.random.default_rng(seed).uniform(-1, 1, (len(instance.arrivals), *env.action_space.shape)):
        env.step(action)
    return env.schedule


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_the_terms_are_never_negative_and_sum_to_the_cost_above_the_bound(path):
    assert_terms_add_up(load_instance(path))


@pytest.mark.parametrize("scenario", ["drain", "sensor", "tdma"])
def test_they_do_so_also_where_users_have_no_tasks_yet(scenario):
    instance = draw_instance(scenario, 0, num_slots=6)
    assert_terms_add_up(changed(instance, arrivals=instance.arrivals * (np.arange(6)[:, None] > np.arange(6))))


def assert_terms_add_up(instance):
    best = solve(instance)
    for schedule in (best.schedule, random_schedule(instance, 0), random_schedule(instance, 1)):
        terms, cost = split_cost(instance, schedule, best.prices), check_schedule(instance, schedule).cost
        assert terms.min() >= -1e-9 * cost
        assert terms.sum() + best.lower_bound == near(cost, 1e-9)


def test_a_wasteful_beam_is_put_down_to_its_slot():
    instance = reference("drain-0")
    best = solve(instance)
    covariance = best.schedule.covariance.copy()
    covariance[-1] += 50 * np.eye(4)
    result = explain(Schedule(**best.schedule.fields() | {"covariance": covariance}), instance=instance)
    assert result.gap == near(50 * 4 * 0.1 / best.cost, 1e-9)
    assert result.shares["beam"][-1, -1] + result.shares["stored_energy"][-1].sum() == near(result.gap, 1e-4)


def test_a_turn_that_is_taken_and_not_used_is_put_down_to_time():
    instance = draw_instance("tdma", 0, num_slots=6, circuit_power=None)
    best = solve(instance)
    idle = {name: 0 * value for name, value in best.schedule.fields().items()}
    idle["offload_time"][-1, 2] = instance.slot_duration / 4  # Nothing can be sent in the last slot.
    lost = explain(Schedule(**idle), instance=instance).shares["time"][-1] * best.cost
    assert lost[2] == near(best.prices.time[-1] * instance.slot_duration / 4, 1e-5)
    assert lost.sum() == near(lost[2], 1e-9)
    assert lost[2] > 1e-5 * best.cost


def test_doing_nothing_is_put_down_to_drops_and_to_the_user_that_has_the_tasks():
    instance = load_instance(REFERENCE / "limits/overload.npz")
    instance = changed(instance, arrivals=1e3 * (np.arange(6) == 2) * np.ones_like(instance.arrivals))
    idle = Schedule(**{name: 0 * value for name, value in solve(instance).schedule.fields().items()})
    result = explain(idle, instance=instance)
    assert result.cost == near(2e-5 * instance.arrivals.sum(), 1e-12)
    assert result.shares["drops"][:, 2].sum() > 0.9 * result.gap


@pytest.mark.parametrize(
    ("name", "scenario", "keywords"),
    [
        ("random", "sensor", {}),
        ("myopic", "shared-band", {"split": "validation", "distance": 3}),
        ("zero", "overload", {"drop_cost": [1e-5, 4e-5] * 3, "num_slots": 8}),
        ("zero", "drain", {"randomize": {"distance": (2, 8)}, "assumed_scenario": "drain"}),
        ("zero", "tdma", {}),
    ],
)
def test_the_causes_sum_to_the_gap_that_evaluate_reports(name, scenario, keywords):
    agent = load_agent(name, scenario)
    result, report = (score(agent, scenario, 6, 3, **keywords) for score in (explain, evaluate))
    assert tuple(result.causes) == CAUSES + ("time",) * (scenario == "tdma")
    assert min(share.min() for share in result.shares.values()) >= 0
    assert (result.gap, sum(result.causes.values())) == near((report.gap, report.gap), 1e-12)


def test_a_random_agent_in_batches_and_a_wrapped_one_are_played_as_evaluate_plays_them():
    class Noisy:
        batched = True

        def begin(self, statistics, rng):
            self.rng = rng

        def __call__(self, observation):
            return self.rng.uniform(-0.5, 0.5, (*observation.shape[:-1], 19))

    def halve(env):
        return gym.wrappers.TransformAction(env, lambda action: action / 2, env.action_space)

    gaps = set()
    for keywords in ({}, {"version": 1}, {"wrappers": [halve]}):
        gaps.add(gap := explain(Noisy(), "drain", 6, **keywords).gap)
        assert gap == near(evaluate(Noisy(), "drain", 6, **keywords).gap, 1e-12)
    assert len(gaps) == 3


def test_the_optimum_and_an_empty_episode_have_nothing_to_explain():
    for instance in (reference("paper-0"), reference("no_tasks")):
        result = explain(solve(instance).schedule, instance=instance)
        assert max(abs(result.gap), *result.causes.values()) < 1e-12


def test_a_schedule_must_be_feasible_and_come_with_its_instance():
    instance = reference("drain-0")
    schedule = solve(instance).schedule
    with pytest.raises(InputError, match=r"infeasible.*energy causality"):
        explain(Schedule(**schedule.fields() | {"covariance": schedule.covariance / 2}), instance=instance)
    with pytest.raises(InputError, match="give its instance"):
        explain(schedule, "drain")
