import json

import numpy as np
import pytest
import typer
from PIL import Image

from support import EXPECTED, OUTSIDE, REFERENCE, ROOT, near, needs_outside_data, python, wpmec, wpmec_json
from wpmec_bench.commands import gaps, oracles
from wpmec_gym import Schedule, load_instance, load_schedule, save_schedule

CASE = REFERENCE / "drain-0.npz"


def test_help_loads_no_numerical_library():
    loaded = python("import sys, wpmec_bench.cli; print(*sys.modules)").stdout.split()
    assert not {"numpy", "numba", "gymnasium"} & set(loaded)
    assert "leaderboard" in wpmec("--help").stdout


def test_solve_writes_a_schedule_that_check_scores(tmp_path):
    result = wpmec_json("solve", CASE, "--out", tmp_path / "s.csv")
    assert (result["energy"], result["lower_bound"]) == near((EXPECTED["drain-0"]["upper"],) * 2, 1e-6)
    assert abs(wpmec_json("check", CASE, tmp_path / "s.csv")["gap"]) < 1e-12
    fields = load_schedule(tmp_path / "s.csv").fields()
    save_schedule(Schedule(**fields | {"covariance": fields["covariance"] / 2}), tmp_path / "weak.mat")
    refused = wpmec("check", CASE, tmp_path / "weak.mat")
    assert refused.returncode == 1
    assert "energy causality (9) is violated in slot 0, user" in refused.stdout


def test_solve_and_check_count_the_dropped_bits_in_the_cost(tmp_path, capsys):
    case, out = REFERENCE / "limits/overload.npz", tmp_path / "s.csv"
    oracles.solve(case, out=out, as_json=True)
    best = json.loads(capsys.readouterr().out)
    assert (best["lower_bound"], best["energy"] + 2e-5 * best["dropped_bits"]) == near((best["cost"],) * 2, 1e-6)
    save_schedule(Schedule(**{name: 0 * value for name, value in load_schedule(out).fields().items()}), out)
    for as_json in (False, True):
        with pytest.raises(typer.Exit) as stopped:
            oracles.check(case, out, as_json=as_json)
        assert stopped.value.exit_code == 0
        printed = capsys.readouterr().out
        assert as_json or "bits (100.0%)" in printed
    idle, bits = json.loads(printed), load_instance(case).arrivals.sum()
    assert (idle["energy"], idle["dropped_bits"], idle["optimal_cost"]) == near((0, bits, best["cost"]), 1e-12)
    assert idle["gap"] == near(2e-5 * bits / best["cost"] - 1, 1e-12)


def test_evaluate_takes_a_users_module_and_keeps_its_prints_out_of_the_json(tmp_path):
    (tmp_path / "mine.py").write_text("def act(observation):\n    print('thinking')\n    return [0.0] * 19\n")
    arguments = "evaluate", "mine:act", "--scenario", "drain", "--episodes", 60, "--jobs", 2, "--out", "r.json"
    result = wpmec_json(*arguments, cwd=tmp_path)
    assert result["floor"] < result["gap_ci"][0] < result["gap"] < result["gap_ci"][1]
    assert result["gap"] == near(result["energy"] / result["optimal_energy"] - 1, 1e-9)
    assert len(json.loads((tmp_path / "r.json").read_text())["energies"]) == 60


def test_floor_prints_its_interval_and_marks_one_from_too_few_trees(capsys):
    budget = {"scenario": str(ROOT / "examples/unequal-users.toml"), "nodes": 60, "trees": 8}
    gaps.floor(**budget, as_json=True)
    result = json.loads(capsys.readouterr().out)
    assert 0 < result["floor_ci"][0] < result["floor"] < result["floor_ci"][1]
    assert not result["reliable"]
    gaps.floor(**budget)
    assert f"* Not reliable for this floor: {result['unreliable_reason']}" in capsys.readouterr().out


@pytest.mark.parametrize(("suffix", "frames"), [("png", 1), ("gif", 2)])
def test_render_draws_a_picture_or_a_frame_a_slot(tmp_path, suffix, frames):
    result = wpmec_json("render", "mpc", "--instance", REFERENCE / "two_slots.npz", "--out", tmp_path / f"a.{suffix}")
    assert result["energy"] >= result["optimal_energy"]
    with Image.open(tmp_path / f"a.{suffix}") as image:
        assert (image.n_frames, np.asarray(image.convert("L")).std() > 20) == (frames, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "nothing.npz"], "does not exist"),
        (["solve", "cut.npz"], "truncated"),
        (["solve", "cut.npz", "--out", "cut.npz"], "would be lost"),
        (["solve", CASE, "--solver", "fats"], "did you mean 'fast'"),
        (["evaluate", "myopic", "--scenario", "papr"], "did you mean 'paper'"),
        (["evaluate", "myopic"], "exactly one"),
        (["evaluate", "myopic", "--scenario", "paper", "--seed", "-1"], "seed"),
        (["train", "ppo", "--scenario", "paper", "--out", "run", "--set", "epoch=1"], "did you mean 'epochs'"),
        (["leaderboard", "verify", "cut.npz"], "cut.npz"),
        (["leaderboard", "run", "myopic", "--jobs", "0"], "jobs"),
        (["evaluate", "mpc", "--scenario", "paper", "--set", "self=1"], "unknown field"),
    ],
)
def test_bad_input_gets_a_short_error_and_no_traceback(tmp_path, arguments, message):
    (tmp_path / "cut.npz").write_bytes(CASE.read_bytes()[:3000])
    result = wpmec(*arguments, cwd=tmp_path)
    assert result.returncode != 0
    assert message in " ".join(result.stderr.replace("│", "").split())
    assert "Traceback" not in result.stderr
    assert (result.stdout, [path.name for path in tmp_path.iterdir()]) == ("", ["cut.npz"])


@needs_outside_data
@pytest.mark.parametrize(("base", "algorithm", "bits"), [("drain", "ppo", 200), ("sensor", "ppo-v1", 15)])
def test_measured_channels_and_a_real_log_train_ppo_and_score_it_beside_mpc(tmp_path, base, algorithm, bits):
    text = (ROOT / "examples/traces.toml").read_text().replace('"tokens"', '"ContextTokens"')
    text = text.replace('"drain"', f'"{base}"').replace("bits_per_unit = 200", f"bits_per_unit = {bits}")
    text = text.replace("channels.mat", (OUTSIDE / "intel5300_csi.npz").as_posix())
    (tmp_path / "real.toml").write_text(
        text.replace("requests.csv", (OUTSIDE / "AzureLLMInferenceTrace_conv.csv").as_posix())
    )
    wpmec_json("train", algorithm, "--scenario", "real.toml", "--steps", 10_000, "--out", "run", cwd=tmp_path)
    ppo, mpc = (
        wpmec_json("evaluate", name, "--scenario", "real.toml", "--episodes", 10, cwd=tmp_path)
        for name in ("run", "mpc")
    )
    assert 0 < ppo["optimal_cost"] == mpc["optimal_cost"] < min(ppo["cost"], mpc["cost"])
    assert "needs a distribution" in wpmec("floor", "--scenario", "real.toml", cwd=tmp_path).stderr
