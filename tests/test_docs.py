"""The manual's examples run, its links lead somewhere, and its tables are today's."""

import re
import shutil

import pytest

from pages import BLOCK, run_blocks
from support import ROOT
from wpmec_bench import build_board
from wpmec_gym import Scenario
from wpmec_gym.traces.options import ArrivalTrace, ChannelTrace

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The recipes need other libraries, and .ci/clients runs them.
EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text()) and page.name != "recipes.md"]


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    result = run_blocks(page.read_text(), tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(("model", "page"), [(Scenario, "environment"), (ArrivalTrace, "data"), (ChannelTrace, "data")])
def test_every_field_is_documented(model, page):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [name for name in model.model_fields if name != "path" and f"`{name}" not in text] == []


def test_the_headline_table_is_that_of_the_shipped_entries(tmp_path):
    build_board(tmp_path)
    table = (tmp_path / "leaderboard.md").read_text().partition("Calibrated gaps")[2].split("\n\n")[1]
    table = re.sub(r"\n.*\| random \|.*", "", table)
    assert table.startswith("| Rank")
    assert table in (ROOT / "README.md").read_text()
    assert table in (ROOT / "docs/leaderboard.md").read_text()
