"""What the command prints when the machine is at fault. It runs in this process."""

import errno
import io
import json
import sys

import numpy as np
import pytest
import torch

import wpmec_gym
from support import REFERENCE
from wpmec_bench import cli
from wpmec_bench.speed import benchmarks as speed
from wpmec_bench.studies import paper_figures

RULES = str.maketrans("", "", "│|")


@pytest.fixture
def run(monkeypatch):
    """Returns the exit code and all that was printed, on a console with the given encoding."""

    def run(*arguments, encoding="utf-8"):
        console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "argv", ["wpmec", *map(str, arguments)])
            for name in ("stdout", "stderr"):
                patch.setattr(sys, name, console)
            cli.main()
        return stop.value.code, " ".join(console.buffer.getvalue().decode(encoding).translate(RULES).split())

    return run


def raising(error):
    def function(*arguments, **options):
        raise error

    return function


def test_the_version_is_the_packages(run):
    assert run("--version") == (0, f"wpmec-gym {wpmec_gym.__version__}")


@pytest.mark.parametrize(
    ("encoding", "printed"),
    [("utf-8", "33 µs ≤ 8×"), ("gbk", "33 us ≤ 8×"), ("cp932", "33 us <= 8×"), ("ascii", "33 us <= 8x")],
)
def test_any_console_can_print_a_table(run, monkeypatch, encoding, printed):
    monkeypatch.setattr(speed, "measure_speed", lambda *_, **__: [speed.Measurement("Step", 33e-6, "s", "", "≤ 8×")])
    code, text = run("speed", encoding=encoding)
    assert (code, printed in text) == (0, True), text
    assert run("--help", encoding=encoding)[0] == 0


def test_speed_prints_the_released_json_keys(run, monkeypatch):
    monkeypatch.setattr(speed, "measure_speed", lambda *_, **__: [speed.Measurement("Step", 1.0, "s")])
    (row,) = json.loads(run("speed", "--json")[1])["measurements"]
    assert row.keys() >= {"name", "value", "unit", "detail", "target", "met"}


@pytest.mark.parametrize(
    "allocate",
    [
        raising(MemoryError()),
        raising(OSError(errno.ENOMEM, "Cannot allocate memory")),
        lambda path: np.empty(2**58),
        lambda path: torch.empty(2**58),
    ],
)
def test_running_out_of_memory_is_named(run, monkeypatch, allocate):
    monkeypatch.setattr(wpmec_gym, "load_instance", allocate)
    code, text = run("solve", "any.npz")
    assert (code, text.startswith("Error: out of memory")) == (1, True), text


@pytest.mark.parametrize("bug", [EOFError("Ran out of input"), RuntimeError("a bug")])
def test_a_bug_keeps_its_traceback(run, monkeypatch, bug):
    monkeypatch.setattr(wpmec_gym, "load_instance", raising(bug))
    with pytest.raises(RuntimeError) as caught:
        run("solve", "any.npz")
    assert bug in (caught.value, caught.value.__cause__)


def test_an_unwritable_output_is_refused_before_the_work(run, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(wpmec_gym, "load_instance", raising(AssertionError("the work began")))
    monkeypatch.setattr(paper_figures, "solve_schemes", raising(AssertionError("the work began")))
    (tmp_path / "file").touch()
    (tmp_path / "fig3.pdf").mkdir()
    assert "file is not a folder" in run("solve", REFERENCE / "one_slot.npz", "--out", "file/s.npz")[1]
    assert "file is not a folder" in run("reproduce", "--out", "file/figures")[1]
    assert "fig3.pdf: it is a folder" in run("reproduce", "--out", ".")[1]
