import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.spaces import Box
from pettingzoo.utils import BaseParallelWrapper

from support import near
from wpmec_agents import Myopic, load_agent
from wpmec_bench import run_entry
from wpmec_bench.leaderboard.entries import read_entry
from wpmec_gym import SCENARIOS, InputError, draw_instance, parallel_env
from wpmec_oracles import Team, evaluate


def user(seen):
    return np.tanh(seen[..., [2, 1, 0]])


def server(seen):
    return np.tanh(seen[..., :1] - 1)


class Batched:
    batched = True

    def predict(self, seen, deterministic):
        return user(seen), None


class Recurrent:
    """Its state is its last observation."""

    def predict(self, seen, deterministic, state=None, episode_start=None):
        return user(seen - (0 if state is None else state)), seen


class Remembering:
    def begin(self, statistics, rng):
        self.last = 0

    def __call__(self, seen):
        action, self.last = user(seen - self.last), seen
        return action


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_team_is_shown_and_charged_what_the_parallel_environment_shows_and_charges(scenario):
    instance, shown = draw_instance(scenario, 0), {}
    env = parallel_env(instance=instance)
    policies = dict.fromkeys(env.possible_agents, user) | {"server": server}

    def member(name):
        return lambda seen: shown.setdefault(name, []).append(seen) or policies[name](seen)

    *users, last = map(member, policies)
    report, (seen, _), energy = evaluate(Team(users, last), instance), env.reset(), 0.0
    while env.agents:
        for name in env.agents:
            assert shown[name][0].base is None  # A view would lead to the whole observation.
            np.testing.assert_array_equal(shown[name].pop(0), seen[name])
        seen, *_, infos = env.step({name: policies[name](seen[name]) for name in env.agents})
        energy += infos["server"]["energy"]
    assert report.energy == near(energy, 1e-12)


def test_a_team_of_zeros_is_the_agent_zero_for_any_number_of_users():
    team = Team(lambda seen: np.zeros(3))
    for users in (6, 2):
        ours, zero = (evaluate(agent, "drain", 4, num_users=users) for agent in (team, load_agent("zero")))
        assert ours.energies == near(zero.energies, 1e-9)


def test_members_that_take_batches_score_the_same_also_after_pickling():
    team = Team(Batched())
    assert team.batched
    assert not Team(Batched(), server).batched
    expected = evaluate(Team(user), "shared-band", 8).energies
    assert evaluate(team, "shared-band", 8).energies == near(expected, 1e-6)
    assert evaluate(pickle.loads(pickle.dumps(team)), "shared-band", 8).energies == near(expected, 1e-6)


@pytest.mark.parametrize("shared", [Recurrent(), Remembering()])
def test_users_that_share_a_policy_share_no_memory(shared):
    apart = evaluate(Team([Remembering() for _ in range(6)]), "shared-band", 3).energies
    np.testing.assert_array_equal(evaluate(Team(shared), "shared-band", 3).energies, apart)
    assert (evaluate(Team(user), "shared-band", 3).energies != apart).all()


def test_the_leaderboard_scores_a_team_and_blames_a_member_that_raises(tmp_path):
    def failing(seen):
        raise KeyError("mine")

    def result(team, name):
        path = run_entry(team, tmp_path, name=name, scenarios=["drain"], episodes=2, jobs=1)
        return read_entry(path).results["drain"]

    zero = result("zero", "zero").energies
    assert result(Team(lambda seen: np.zeros(3)), "team").energies == near(zero, 1e-9)
    assert result(Team(user, failing), "failing").failures == dict.fromkeys([0, 1], "KeyError: 'mine'")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (([user] * 5,), "policies for 5 users, but the environment has 6"),
        (("zero",), "users: a member is a function"),
        (([user, Myopic()],), r"users\[1\]: a member is a function"),
        ((user, user), r"server: the action has shape \(3,\)"),
        ((lambda seen: [0, np.inf, 0],), "user_0: the action holds a NaN or an infinity"),
        ((SimpleNamespace(predict=user, observation_space=Box(-20, 20, (18,))),), "user_0: the policy's observations"),
        ((SimpleNamespace(predict=user, _last_obs=np.full((2, 9), 0.37)),), "trained on normalised observations"),
    ],
)
def test_a_team_that_does_not_fit_is_refused(members, message):
    with pytest.raises(InputError, match=message):
        evaluate(Team(*members), "drain", 1)


class Scaled(BaseParallelWrapper):
    """As SuperSuit's action_lambda_v1, it keeps the spaces."""

    def __init__(self, env, factor):
        super().__init__(env)
        self.factor = factor

    def step(self, actions):
        return self.env.step({name: self.factor * action for name, action in actions.items()})


def trained_in(env, **attributes):
    """A stand-in for an SB3 model, in the layers that SuperSuit puts around a parallel environment."""
    venv = SimpleNamespace(vec_envs=[SimpleNamespace(par_env=env)])
    envs = type("SB3VecEnvWrapper", (SimpleNamespace,), {"step_wait": user, "env_method": user})(venv=venv)
    return SimpleNamespace(predict=user, get_env=lambda: envs, action_space=env.action_space("user_0"), **attributes)


def test_a_live_members_wrappers_are_refused_if_they_change_anything():
    with pytest.raises(InputError, match=r"users: the model was trained through Scaled.*pass a function"):
        Team(trained_in(Scaled(parallel_env("drain"), 0.5)))
    harmless = Team(trained_in(Scaled(parallel_env("drain"), 1.0)))
    assert evaluate(harmless, "drain", 1).gap == evaluate(Team(user), "drain", 1).gap


def test_padded_observations_are_not_normalised_ones():
    env = parallel_env("drain")
    padded = np.array([np.pad(seen, (0, 9 - len(seen))) for seen in env.reset(seed=0)[0].values()])
    assert evaluate(Team(trained_in(env, _last_obs=padded)), "drain", 1).gap == evaluate(Team(user), "drain", 1).gap


def test_a_member_on_its_own_is_pointed_to_a_team():
    with pytest.raises(InputError, match=r"pass Team\(agent\)"):
        evaluate(trained_in(parallel_env("drain")), "drain", 1)


def test_a_team_plays_only_version_1():
    with pytest.raises(InputError, match="for version 1"):
        evaluate(Team(user), "drain", 1, version=0)
