"""What evaluate and train say: borrowed tuning or weights, costs under limits, and where a run began."""

import json

import pytest
from typer.testing import CliRunner

from wpmec_bench.cli import app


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
