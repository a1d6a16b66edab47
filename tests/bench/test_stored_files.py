"""What users stored with format version 1 still opens and means the same. Never regenerate these samples."""

import json
from dataclasses import replace

import pytest

from support import ROOT, near
from wpmec_agents import load_policy
from wpmec_bench import verify_entry
from wpmec_bench.leaderboard.suite import Suite, load_suite
from wpmec_oracles import evaluate

STORED = ROOT / "tests/data/format-1"


@pytest.mark.parametrize("name", ["ppo", "neural"])
def test_a_stored_policy_and_scenario_give_the_stored_report(name):
    report = json.loads((STORED / name / "report.json").read_text())
    again = evaluate(load_policy(STORED / name), STORED / "scenario.toml", 2)
    assert again.energies.tolist() == near(report["energies"], 1e-4)


def test_a_stored_entry_and_its_decisions_verify():
    whole = load_suite(1).tracks["drain"]
    track = replace(whole, optimum=whole.optimum[:2], lower_bound=whole.lower_bound[:2])
    findings = verify_entry(STORED / "sample.entry.json", suite=Suite(1, {"drain": track}))
    assert [finding.check for finding in findings if finding.passed][-3:] == ["bound", "floor", "replay"]


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_neural_policy_of_a_later_format_gives_the_stored_report(version):
    folder = STORED.with_name(f"format-{version}") / "neural"
    policy, report = load_policy(folder), json.loads((folder / "report.json").read_text())
    assert evaluate(policy, policy.scenario, 2).costs.tolist() == near(report["costs"], 1e-3)
