import json

import pytest
import typer
from PIL import Image

from support import REFERENCE, near
from wpmec_bench import draw_explanations
from wpmec_bench.commands import gaps
from wpmec_gym import InputError, load_instance, save_schedule
from wpmec_oracles import explain, solve

CASE = REFERENCE / "drain-0.npz"


def test_two_agents_get_causes_that_sum_to_their_gaps_and_one_picture(tmp_path, capsys):
    gaps.explain("zero", "sensor", beside="myopic", episodes=4, out=tmp_path / "a.png", jobs=1, as_json=True)
    result = json.loads(capsys.readouterr().out)
    for one in (result, result["beside"]):
        assert min(one["causes"].values()) >= 0
        assert sum(one["causes"].values()) == near(one["gap"], 1e-12)
        assert sum(one["by_slot"]["beam"]) == near(sum(one["by_user"]["beam"]) + one["access_point"]["beam"], 1e-12)
    assert result["gap"] != result["beside"]["gap"]
    assert Image.open(tmp_path / "a.png").width > 1000


def test_a_schedule_is_explained_in_a_table_and_its_name_stays_text(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, instance = tmp_path.joinpath("[b]$^$.csv").relative_to(tmp_path), load_instance(CASE)
    save_schedule(solve(instance, scheme="myopic").schedule, path)
    gaps.explain(instance=CASE, schedule=path, out=tmp_path / "a.svg")
    gap, printed = solve(instance, scheme="myopic").cost / solve(instance).cost - 1, capsys.readouterr().out
    assert all(text in printed for text in (str(path), "Work put off", f"{gap:.1%}"))


def test_what_cannot_be_explained_or_drawn_is_refused(tmp_path):
    for arguments in ({}, {"agent": "zero", "schedule": CASE}, {"schedule": CASE, "scenario": "drain"}):
        with pytest.raises(typer.BadParameter):
            gaps.explain(**arguments, out=tmp_path / "a.png")
    instance = load_instance(CASE)
    best = explain(solve(instance).schedule, instance=instance)
    for explanations, name, text in (({"best": best}, "a.gif", "suffix"), ({}, "a.png", "at least one")):
        with pytest.raises(InputError, match=text):
            draw_explanations(explanations, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_agent_beside_is_played_in_the_version_of_the_id(tmp_path, capsys, monkeypatch):
    (tmp_path / "steady_agent.py").write_text("def act(observation):\n    return [0.5] * 19\n")
    monkeypatch.syspath_prepend(tmp_path)
    both = {"agent": "steady_agent:act", "beside": "steady_agent:act", "scenario": "wpmec/Drain-v1"}
    gaps.explain(**both, episodes=1, out=tmp_path / "a.svg", jobs=1, as_json=True)
    result = json.loads(capsys.readouterr().out)
    assert (result["beside"]["gap"], result["beside"]["played"]["version"]) == (result["gap"], 1)
