import numpy as np
import pytest

from wpmec_agents import load_policy, train, train_runs
from wpmec_agents.training.settings import make_settings
from wpmec_agents.training.trainer import make_learner
from wpmec_gym import InputError, load_scenario

TINY = {"steps": 80, "rollout_steps": 80, "epochs": 1}


def test_each_run_is_that_of_its_seed_and_a_second_call_adds_to_them(tmp_path):
    out = tmp_path / "{scenario}-{run}"
    (first,) = train_runs("ppo-v1", "drain", out, [2], **TINY)
    written = (first.folder / "policy.npz").stat().st_mtime_ns
    runs = train_runs("ppo-v1", "drain", tmp_path / "drain", [1, 2], jobs=1, **TINY)
    assert [(run.seed, run.folder.name, run.resumed_from) for run in runs] == [(1, "drain-1", 0), (2, "drain-2", 80)]
    assert (first.folder / "policy.npz").stat().st_mtime_ns == written
    alone = train("ppo-v1", "drain", tmp_path / "alone", seed=1, **TINY)
    one, two, same = (load_policy(run.folder).weights["layer2.weight"] for run in (*runs, alone))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, two)
    with pytest.raises(InputError, match="drain-2 holds a run with epochs = 1, not 2"):
        train_runs("ppo-v1", "drain", out, [3, 2], **TINY | {"epochs": 2})
    assert not (tmp_path / "drain-3").exists()


def test_neighbouring_seeds_share_no_episode():
    seen = []
    for seed in (1, 2, 3):
        learner = make_learner("td3-v1", load_scenario("drain"), make_settings("td3-v1", {"plays": 1}), 1000, seed, 0)
        learner.model.env.reset()
        seen += [instance.arrivals[0, 0] for instance in learner.model.env.get_attr("instance")]
    assert len(set(seen)) == 3 * 32


@pytest.mark.parametrize("seeds", [[], [1, 1], 3, "1,2", [1, -2], [0.5]])
def test_bad_seeds_are_refused(tmp_path, seeds):
    with pytest.raises(InputError, match="seeds"):
        train_runs("ppo-v1", "drain", tmp_path, seeds)


def test_a_scenario_without_a_name_cannot_name_a_folder(tmp_path):
    with pytest.raises(InputError, match="no name for"):
        train_runs("ppo-v1", load_scenario("drain", distance=5), tmp_path / "{scenario}", [1])
