import json
from functools import partial

import numpy as np
import pytest
from gymnasium.wrappers import ClipAction

from support import reference, zero_agent
from wpmec_gym import InputError, WpmecEnv, load_scenario
from wpmec_gym.scenarios import built_in_name
from wpmec_oracles import evaluate, explain, scored_instances
from wpmec_oracles.playing import describe_played


class Tuned:
    """As a built-in agent: with no scenario named, it is made anew for what it plays."""

    name = "tuned"

    def __init__(self, scenario=None):
        self.made_for = scenario or "paper"
        self.for_scenario = None if scenario else lambda subject: Tuned(built_in_name(subject) or "general")

    def predict(self, observation):
        return np.full(19, 0.3 * (self.made_for == "paper"))


@pytest.mark.parametrize("score", [evaluate, explain])
def test_an_agent_takes_its_weights_from_what_it_plays_unless_others_were_named(score):
    unnamed, own, other = (score(Tuned(scenario), "drain", 2) for scenario in (None, "drain", "paper"))
    assert unnamed.gap == own.gap != other.gap
    assert [(one.played["weights"], one.played["borrowed"]) for one in (unnamed, other)] == [
        ("drain", False),
        ("paper", True),
    ]
    assert describe_played(other.played) == "tuned (borrowed: made for paper) on drain; version 0; raw observations"


@pytest.mark.parametrize("score", [evaluate, explain])
def test_an_assumed_scenario_gives_the_scales_and_the_weights_but_not_the_episodes(score):
    told, blind = (score(Tuned(), "drain", 2, distance=8, assumed_scenario=one) for one in (None, "wpmec/Paper-v1"))
    assert told.optimal_cost == blind.optimal_cost
    assert (told.played["told_averages"], told.played["weights"]) == (True, "general")
    assert describe_played(blind.played) == (
        "tuned (borrowed: made for paper) on drain with distance=8.0; version 0; raw observations; "
        "told the averages of paper"
    )
    with pytest.raises(InputError, match=r"assumed_scenario.*drian"):
        score(zero_agent, "drain", 2, assumed_scenario="drian")


def test_an_agent_that_assumes_a_scenario_sees_what_the_environment_then_shows():
    seen, given = [], {"distance": 8, "assumed_scenario": "drain"}

    def watch(observation):
        seen.extend(np.atleast_2d(observation))
        return np.zeros((*observation.shape[:-1], 19))

    watch.batched = True
    evaluate(watch, "drain", 4, **given)
    for first, instance in zip(seen[::10], scored_instances("drain", 4, **given), strict=True):
        blind, told = WpmecEnv("drain", **given), WpmecEnv("drain", distance=8)
        assert np.array_equal(first, blind.reset(options={"instance": instance})[0])
        assert not np.allclose(first, told.reset(options={"instance": instance})[0])


def test_a_class_around_such_an_agent_is_not_left_out():
    class Around:
        def __getattr__(self, name):
            return getattr(Tuned(), name)

        def predict(self, observation):
            return np.full(19, -0.5)

    assert evaluate(Around(), "drain", 2).gap == evaluate(lambda _: np.full(19, -0.5), "drain", 2).gap


def test_a_report_says_and_stores_what_was_played(tmp_path):
    fields = {"distance": 3.0, "last_slot_arrivals": False}
    report = evaluate(partial(zero_agent), "wpmec/Paper-v0", 1, wrappers=[ClipAction], split="validation", **fields)
    report.save(tmp_path / "report.json")
    assert json.loads((tmp_path / "report.json").read_text())["played"] == report.played
    assert report.played == {
        **{"agent": "zero_agent", "settings": {}, "weights": None, "borrowed": False},
        **{"scenario": "paper", "fields": fields},
        **{"split": "validation", "version": 0, "action_mode": "default", "observation_mode": "default"},
        **{"wrappers": ["ClipAction"], "normalized": False, "assumed_scenario": None, "told_averages": True},
    }
    assert describe_played(report.played) == (
        "zero_agent on paper with distance=3.0, last_slot_arrivals=false; version 0; validation episodes; "
        "through ClipAction; raw observations; told this scenario's averages"
    )


def test_a_scenario_without_a_name_is_told_by_the_nearest_built_in_one():
    def steady(rng, *shape):
        return np.full(shape, 1e4)

    played = evaluate(zero_agent, load_scenario("sensor", task_deadline=None, arrival_model=steady), 1).played
    assert (played["scenario"], played["fields"]) == ("sensor", {"task_deadline": None, "arrival_model": "steady"})
    assert "on one instance" in describe_played(evaluate(zero_agent, reference("drain-0")).played)


@pytest.mark.parametrize("score", [evaluate, explain])
def test_a_reward_is_said_to_change_nothing(score):
    with pytest.warns(UserWarning, match="reward= has no effect"):
        score(zero_agent, "drain", 1, reward="energy")


def test_a_predict_that_takes_only_batches_and_no_keywords_plays():
    class Offline:
        def predict(self, x):
            assert x.ndim == 2
            return np.tanh(x[:, :19])

    Offline.predict.__module__ = "d3rlpy.algos.qlearning.base"
    assert evaluate(Offline(), "drain", 5).gap == evaluate(lambda x: np.tanh(x[:19]), "drain", 5).gap
