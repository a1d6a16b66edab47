"""What evaluate and train say: borrowed tuning or weights, costs under limits, and where a run began."""

import json
import shlex

import pytest
from typer.testing import CliRunner

from wpmec_agents import load_agent
from wpmec_bench import render_episode
from wpmec_bench.cli import app
from wpmec_oracles import evaluate


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize(
    ("agent", "source", "words"), [("neural", "general", "general policy"), ("lyapunov", "drain", "borrows from drain")]
)
def test_evaluate_names_what_is_borrowed(agent, source, words):
    own = "evaluate", agent, "--scenario", "drain", "--episodes", 2, "--jobs", 1
    other = *own, "--field", "distance=5"
    assert words in " ".join(command(*other).split())
    assert json.loads(command(*other, "--json"))["borrowed_from"] == source
    assert json.loads(command(*own, "--json"))["borrowed_from"] is None


def test_evaluate_shows_cost_and_drops_only_where_bits_can_be_dropped():
    shown = [
        command("evaluate", "zero", "--scenario", name, "--episodes", 2, "--jobs", 1) for name in ("sensor", "drain")
    ]
    assert [("Cost an episode" in text, "Bits dropped" in text) for text in shown] == [(True, True), (False, False)]


def test_train_fine_tunes_with_a_lower_learning_rate(tmp_path):
    command("train", "neural", "--scenario", "drain", "--from", "general", "--steps", 1, "--out", tmp_path)
    stored = json.loads((tmp_path / "settings.json").read_text())
    assert (stored["start"]["policy"], stored["settings"]["learning_rate"]) == ("general", 3e-3)


def test_the_commands_say_what_was_played(tmp_path):
    asked = "neural", "--scenario", "wpmec/SharedBand-v1"
    scored = json.loads(command("evaluate", *asked, "--episodes", 1, "--json"))
    drawn = json.loads(command("render", *asked, "--out", tmp_path / "a.png", "--json"))
    assert (drawn["played"]["weights"], drawn["cost"]) == ("shared-band", scored["cost"])
    told = command("evaluate", *asked, "--episodes", 1, "--field", "distance=5", "--assumed-scenario", "shared-band")
    assert "made for shared-band) on shared-band with distance=5" in told
    assert "told the averages of shared-band" in told


def test_an_unreliable_gap_is_marked_and_not_warned_of(recwarn):
    text = command(
        "evaluate", "zero", "--scenario", "paper", "--field", "num_antennas=1", "--episodes", 20, "--jobs", 1
    )
    assert "%)*" in text
    assert "* Not reliable for zero: with one fading antenna" in text
    assert not [one for one in recwarn if "unreliable" in str(one.message)]


def test_render_plays_an_agent_with_the_weights_of_its_scenario(tmp_path):
    spent, _ = render_episode(load_agent("neural"), "shared-band", tmp_path / "a.png")
    assert spent == evaluate(load_agent("neural", "shared-band"), "shared-band", 1).energy


def test_train_makes_a_run_for_each_seed_and_names_the_command_that_compares_them(tmp_path):
    quick = "--steps", 10, "--set", "batch_slots=10", "--jobs", 1
    text = command("train", "neural", "--scenario", "drain", "--seeds", "1,2", *quick, "--out", tmp_path / "{scenario}")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["drain-1", "drain-2"]
    _, *suggested = shlex.split(text.partition("Next: ")[2])
    rows = json.loads(command(*suggested, "--episodes", 2, "--json"))["rows"]
    assert [(row["runs"], row["problem"]) for row in rows] == [(1, None), (2, None), (1, None)]
