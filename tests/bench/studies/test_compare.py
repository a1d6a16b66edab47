import csv
import json
import re
import runpy
import sys

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from support import ROOT, near, zero_agent
from wpmec_agents import load_agent
from wpmec_bench import compare
from wpmec_bench.cli import app
from wpmec_gym import InputError
from wpmec_oracles import SolverError, evaluate, evaluate_runs, scored_instances, solve
from wpmec_oracles.scoring import optima

NASTY = r"=1+1 | \input{a} 5% $x^$ <b>"
STEADY = "def of(level):\n    return lambda seen: [level] * 19\n" + "".join(
    f"at_{n} = of({n / 20})\n" for n in range(4)
)


def six_users_only(observation):
    return np.full(19, 0.1)


def command(*arguments):
    result = CliRunner().invoke(app, ["compare", *map(str, arguments), "--jobs", "1"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def study():
    agents = {"myopic": "myopic", NASTY: six_users_only, "twins": [zero_agent, zero_agent], "zero": "zero"}
    return compare(
        agents, "drain", 20, 3, schemes=["myopic", "joint"], over={"num_users": np.array([6, 2])}, distance=3
    )


def test_rows_are_what_evaluate_and_solve_give_on_the_same_episodes(study):
    for users in (6, 2):
        asked = {"scenario": "drain", "episodes": 20, "seed": 3, "num_users": users, "distance": 3}
        report, row = evaluate(load_agent("myopic"), **asked), study.row("myopic", users)
        assert (row.cost, row.gap, *row.gap_ci) == near((report.cost, report.gap, *report.gap_ci), 1e-12)
        assert (study.row("optimum", users).cost, study.row("optimum", users).gap) == (report.optimal_cost, 0)
        cost = np.mean([solve(instance, scheme="myopic").cost for instance in scored_instances(**asked)])
        scheme = study.row("myopic (scheme)", users)
        assert (scheme.cost, scheme.gap) == near((cost, cost / report.optimal_cost - 1), 1e-12)
        assert study.row("joint", users).gap == 0


def test_an_agent_that_cannot_play_a_value_leaves_a_hole_there_only(study):
    assert [(row.name, row.value) for row in study.rows if row.gap is None] == [(NASTY, 2)]
    hole = study.row(NASTY, 2)
    assert ("shape" in hole.problem, hole.cost, hole.gap_ci, hole.reliable) == (True, None, None, False)
    with pytest.raises(InputError, match="a hole has no gap"):
        study.row("zero", 2).difference(hole)


def test_rows_are_tied_by_a_paired_test(study):
    zero = study.row("zero", 6)
    assert set(zero.tied_with) == {"twins", "myopic", "myopic (scheme)"}
    change, (low, high) = zero.difference(study.row("myopic", 6))
    assert low < change < 0 < high
    change, (low, high) = zero.difference(study.row("joint", 6))
    assert 0 < low < change < high


def test_each_optimum_is_solved_once(monkeypatch):
    solved = []
    monkeypatch.setattr(optima, "solve", lambda instance: solved.append(instance) or solve(instance))
    compare(["zero", "random"], "drain", 3, 71, schemes=["joint"], over={"distance": [2, 3]})
    assert len(solved) == 2 * 3


def test_a_value_without_an_optimum_is_a_hole_for_all_and_a_fault_of_the_machine_stops_the_study(monkeypatch):
    def refuse_three_slots(instance):
        if instance.system.num_slots == 3:
            raise SolverError("no certificate")
        return solve(instance)

    def starved(observation):
        raise MemoryError

    monkeypatch.setattr(optima, "solve", refuse_three_slots)
    rows = compare("zero", "drain", 2, 72, over={"num_slots": [3, 4]}).rows
    assert [row.problem for row in rows] == ["no optimum: no certificate"] * 2 + [None] * 2
    with pytest.raises(MemoryError):
        compare(starved, "drain", 2)


def test_built_in_agents_take_each_values_weights_unless_told_whose(tmp_path):
    asked = {"agents": "neural", "scenario": "drain", "episodes": 1, "over": {"distance": [4, 5]}}
    own, fixed, assumed = (
        compare(**asked, **more) for more in ({}, {"tuned_for": "drain"}, {"assumed_scenario": "drain"})
    )
    weights = [[one.row("neural", value).played["weights"] for value in (4, 5)] for one in (own, fixed, assumed)]
    assert weights == [["drain", "general"], ["drain", "drain"], ["drain", "drain"]]
    assert (
        assumed.row("neural", 5).gap
        == evaluate(load_agent("neural"), "drain", 1, distance=5, assumed_scenario="drain").gap
    )
    own.save(tmp_path / "a.md")
    assert "drain at distance=4; general at distance=5" in (tmp_path / "a.md").read_text()


def test_the_command_fills_patterns_and_covers_the_runs(tmp_path, monkeypatch):
    (tmp_path / "steady_runs.py").write_text(STEADY)
    monkeypatch.syspath_prepend(tmp_path)
    agents = "steady_runs:at_{run}", "steady_runs:at_{value}", "--name", "method", "--runs", "0,1,2"
    asked = "--scenario", "wpmec/Drain-v1", "--over", "distance=2,3", "--episodes", 3, "--out", tmp_path / "a.json"
    shown = json.loads(command(*agents, *asked, "--json"))
    assert [(row["name"], row["value"]) for row in shown["rows"][3:]] == [
        ("optimum", 3),
        ("method", 3),
        ("steady_runs:at", 3),
    ]
    steady = sys.modules["steady_runs"]
    runs = evaluate_runs([steady.at_0, steady.at_1, steady.at_2], "wpmec/Drain-v1", 3, distance=3)
    method, by_value = shown["rows"][4:]
    assert (method["runs"], method["gap"], *method["gap_ci"]) == (3, runs.gap, *runs.gap_ci)
    assert by_value["gap"] == evaluate(steady.at_3, "wpmec/Drain-v1", 3, distance=3).gap
    assert json.loads((tmp_path / "a.json").read_text())["rows"] == shown["rows"]


@pytest.mark.parametrize(
    ("over", "values"),
    [
        ("max-beam-power=.5,inf", [0.5, None]),
        ("distance=[1,2,3,4,5,6],2", [[1, 2, 3, 4, 5, 6], 2]),
        ("last_slot_arrivals=true,false", [True, False]),
    ],
)
def test_values_may_be_numbers_lists_or_switches(over, values):
    rows = json.loads(command("zero", "--scenario", "sensor", "--over", over, "--episodes", 1, "--json"))["rows"]
    assert [(row["value"], row["problem"]) for row in rows[1::2]] == [(value, None) for value in values]


def test_tables_keep_names_as_text_and_mark_holes(study, tmp_path):
    for suffix in ("csv", "md", "tex"):
        study.save(tmp_path / f"a.{suffix}")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["gap"] for row in rows if row["name"] == f"'{NASTY}"] == [repr(study.row(NASTY, 6).gap), ""]
    markdown, latex, zero = (tmp_path / "a.md").read_text(), (tmp_path / "a.tex").read_text(), study.row("zero", 2)
    assert r"=1+1 \| \\input{a} 5% \$x^\$ &lt;b&gt;" in markdown
    assert all(text in markdown for text in ("| – |", "twins (2 runs)", "twins has runs with identical results"))
    assert r"\textbar{} \textbackslash{}input\{a\} 5\% \$x\textasciicircum{}\$" in latex
    gap, up, down = map(float, re.findall(r"\$([\d.]+)\^\{\+([\d.]+)\}_\{-([\d.]+)\}\$", latex)[-1])
    assert (gap, gap - down, gap + up) == pytest.approx([100 * one for one in (zero.gap, *zero.gap_ci)], abs=0.11)


def test_figures_are_a_column_wide_and_embed_no_type_3_font(study, tmp_path):
    study.save(tmp_path / "a.pdf", ["gap"])
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "a.pdf").read_bytes()
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    compare(["zero", "ppo"], "sensor", 1).save(tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert (image.width, np.asarray(image.convert("L")).std() > 10) == (1050, True)


def test_the_example_draws_the_beams_cap(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["beam_cap.py", "1"])
    rows = runpy.run_path(str(ROOT / "examples/beam_cap.py"))["study"].rows
    assert (tmp_path / "beam-cap.png").exists()
    assert rows[0].dropped_share > 5 * rows[-3].dropped_share


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents": ["zero", "zero"]}, "two rows are called zero"),
        ({"agents": "zreo"}, "did you mean 'zero'"),
        ({"agents": []}, "at least one"),
        ({"agents": "runs/{run}"}, "--runs"),
        ({"agents": "runs/{value}"}, "nothing fills"),
        ({"runs": [1, 2]}, "no agent has {run}"),
        ({"schemes": ["local"]}, "did you mean 'local-only'"),
        ({"over": {"distanse": [1]}}, "did you mean 'distance'"),
        ({"over": {"distance": [2, -1]}}, "distance"),
        ({"over": {"distance": [2, 2.0]}}, "twice"),
        ({"over": {"distance": [2]}, "distance": 3}, "is varied"),
        ({"over": {"distance": [2], "num_users": [2]}}, "one field"),
        ({"assumed_scenario": "dran"}, "did you mean 'drain'"),
        ({"wrappers": []}, "agent_options"),
        ({"scenario": None}, "name the scenario"),
    ],
)
def test_bad_input_is_refused_before_any_work(monkeypatch, changes, message):
    monkeypatch.setattr(optima, "solve", lambda _: pytest.fail("the work began"))
    with pytest.raises(InputError, match=re.escape(message)):
        compare(**{"agents": "zero", "scenario": "drain", "episodes": 2, "seed": 73} | changes)
