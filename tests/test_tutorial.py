"""The tutorial's commands work in order. They are too slow as they stand, so they run here on less."""

import re
import runpy
import shlex
import sys

from typer.testing import CliRunner

from support import ROOT
from wpmec_bench.cli import app

FEW_EPISODES = ["--episodes", "5", "--jobs", "1"]
SHORTER = {"train": ["--steps", "5120"], "evaluate": FEW_EPISODES, "explain": FEW_EPISODES, "render": []}


def test_the_tutorials_commands_make_its_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^(?:wpmec|python examples/).*", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE):
        program, *arguments = shlex.split(line)
        if program == "python":
            monkeypatch.setattr(sys, "argv", arguments)
            runpy.run_path(str(ROOT / arguments[0]))
        else:
            result = CliRunner().invoke(app, arguments + SHORTER[arguments[0]], catch_exceptions=False)
            assert result.exit_code == 0, result.output
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["curve.png", "episode.png", "explain.png"]
