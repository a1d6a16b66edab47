import csv
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from support import near, wpmec_json
from wpmec_agents import AGENTS
from wpmec_bench import build_board
from wpmec_bench.leaderboard.entries import Result, read_entry, write_entry
from wpmec_bench.leaderboard.suite import load_suite, shipped_entries
from wpmec_gym import InputError

OLD, DATA = shipped_entries(1), shipped_entries(3)
NASTY = '=1+1 <img src=x onerror="window.hit=1"> | \\input{a} 100% & _x_ [l](u)'


def table(folder):
    rows = csv.DictReader((folder / "leaderboard.csv").read_text().splitlines())
    return {(row["scenario"], row["agent"]): row for row in rows}


def test_ranks_ties_and_the_overall_mean(suite, tmp_path):
    model, noise = read_entry(OLD / "myopic.entry.json"), np.random.default_rng(0).uniform(0.9, 1.1, 150)
    factors = {
        "a": (2 * noise, 8 * noise),
        "b": (2 * noise[::-1], 8.01 * noise),
        "c": (3, 9),
        "cheat": (1, 1),
        "half": (2.5,),
    }
    for name, own in factors.items():
        results = {
            scenario: Result(energies=(track.optimum * factor).tolist(), decision_time=1e-3)
            for (scenario, track), factor in zip(suite.tracks.items(), own, strict=False)
        }
        write_entry(model.model_copy(update={"name": name, "results": results}), tmp_path / f"{name}.entry.json")
    build_board(tmp_path, suite=suite)
    rows = table(tmp_path)
    assert [rows["drain", name]["rank"] for name in factors] == ["1", "1", "4", "", "3"]
    assert rows["drain", "a"]["tied_with"] == "b"
    assert [rows["shared-band", name]["rank"] for name in "abc"] == ["1", "2", "3"]  # Pairing separates them.
    assert float(rows["overall", "c"]["gap"]) == near(27**0.5 - 1, 1e-9)
    assert rows["overall", "half"]["rank"] == rows["overall", "cheat"]["rank"] == ""
    assert "saw the future" in rows["drain", "cheat"]["problem"]


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    write_entry(read_entry(DATA / "mpc.entry.json").model_copy(update={"name": NASTY}), folder / "x.entry.json")
    shutil.copy(DATA / "myopic.entry.json", folder)
    build_board(folder)
    return folder


def test_names_stay_text_in_every_table(board):
    assert {agent for scenario, agent in table(board) if scenario == "paper"} == {*AGENTS, "myopic (2)", f"'{NASTY}"}
    markdown, latex = ((board / f"leaderboard.{suffix}").read_text() for suffix in ("md", "tex"))
    assert r'=1+1 &lt;img src=x onerror="window.hit=1"&gt; \| \\input{a} 100% &amp; \_x\_ \[l\](u)' in markdown
    assert r"\textbar{} \textbackslash{}input\{a\} 100\% \& \_x\_ {[}l{]}(u)" in latex


def test_calibrated_gaps_stand_beside_the_gaps(board):
    row, track = table(board)["paper", "neural"], load_suite().tracks["paper"]
    optimum, neural, _ = track.calibration.means
    assert float(row["calibrated_gap"]) == near(neural / optimum - 1, 1e-3)
    assert float(row["gap"]) == near(track.calibration.costs[1].sum() / track.optimum.sum() - 1, 1e-3)
    for name in ("index.html", "leaderboard.md", "leaderboard.tex"):
        assert f"{100 * float(row['calibrated_gap']):.1f}" in (board / name).read_text()


@pytest.mark.parametrize("scenario", load_suite().tracks)
def test_agents_near_the_reference_are_measured_sharply_and_lie_above_the_floor(board, scenario):
    for agent in ("neural", "tree-mpc"):
        row = table(board)[scenario, agent]
        low, high = float(row["calibrated_gap_low"]), float(row["calibrated_gap_high"])
        heavy_tailed = scenario == "bursty" or (scenario, agent) == ("tdma", "tree-mpc")
        assert high - low <= (0.06 if heavy_tailed else 0.02)
        assert high > load_suite().tracks[scenario].floor.floor_ci[0]


def test_entries_of_suite_1_still_rank_on_a_board_of_their_own(tmp_path):
    shutil.copy(OLD / "mpc.entry.json", tmp_path / "old.entry.json")
    assert len(wpmec_json("leaderboard", "build", "--out", tmp_path)["files"]) == 4
    old = table(tmp_path)
    assert (old["overall", "mpc (2)"]["rank"], old["drain", "mpc (2)"]["calibrated_gap"]) == ("5", "")
    assert len(build_board(tmp_path, [DATA / "zero.entry.json"])) == 8
    assert table(tmp_path / "suite-1") == old
    assert table(tmp_path)["sensor", "zero"]["suite_version"] == "3"
    with pytest.raises(InputError, match=r"old\.entry\.json.*suite version 1, not 2"):
        build_board(tmp_path, suite=2)


def test_suite_2_ranks_as_it_was_released(tmp_path):
    build_board(tmp_path, suite=2)
    order = ["neural", "tree-mpc", "ppo-v1", "mpc", "lyapunov", "td3-v1", "sac-v1", "zero", "myopic", "random"]
    assert [table(tmp_path)["overall", name]["rank"] for name in order] == [str(rank) for rank in range(1, 11)]


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
def test_the_page_is_self_contained_sorts_and_fits_a_phone(board):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page, requests, errors = browser.new_page(viewport={"width": 360, "height": 740}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((board / "index.html").as_uri())
        assert (requests, errors, page.evaluate("window.hit")) == ([(board / "index.html").as_uri()], [], None)
        assert NASTY in page.locator("#paper bdi").all_inner_texts()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("svg line.floor").count() == 9

        def times():
            cells = page.locator("#drain tbody td:last-child").all()
            return [float(cell.get_attribute("data-value")) for cell in cells]

        unsorted = times()
        for descending in (False, True):
            page.locator("#drain").get_by_role("button", name="Decision").click()
            assert times() == sorted(unsorted, reverse=descending) != unsorted
        browser.close()
