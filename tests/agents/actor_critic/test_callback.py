import gymnasium as gym
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from wpmec_agents.sb3 import GapCallback, SB3VecEnv
from wpmec_gym import InputError, parallel_env
from wpmec_oracles import evaluate

SMALL = {"n_steps": 10, "batch_size": 80, "n_epochs": 1}


def test_it_logs_validation_gaps_of_a_plain_sb3_run_and_of_the_next():
    model, callback = PPO("MlpPolicy", SB3VecEnv("drain", 8), **SMALL), GapCallback("drain", 80, 3)
    model.learn(160, callback).learn(80, callback).learn(80, callback, reset_num_timesteps=False)
    assert [steps for steps, gap in callback.history if gap > 0] == [80, 160, 80, 160]
    with pytest.raises(InputError, match="20 users need"):
        evaluate(model, "large", 1)


@pytest.mark.parametrize(("kind", "settings"), [(PPO, SMALL), (SAC, {"buffer_size": 100})])
def test_it_scores_through_statistics_that_are_still_being_gathered(kind, settings):
    callback = GapCallback("drain", 8, 2)
    kind("MlpPolicy", VecNormalize(SB3VecEnv("wpmec/Drain-v1", 8), clip_obs=1), **settings).learn(16, callback)
    assert callback.report.played["normalized"]


def test_its_error_names_team_for_a_model_of_one_user():
    team, member = parallel_env("drain"), gym.Env()
    member.observation_space, member.action_space = team.observation_space("user_0"), team.action_space("user_0")
    member.reset = lambda **_: (team.reset()[0]["user_0"], {})
    with pytest.raises(InputError, match=r"GapCallback\(.*agent=Team"):
        PPO("MlpPolicy", member).learn(10, GapCallback("drain"))
