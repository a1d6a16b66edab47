"""The site has every public name and its sources, and needs no network. ``make docs`` checks its links."""

import json
import re
import subprocess
import sys
from importlib import import_module

import pytest

from support import ROOT

pytest.importorskip("mkdocs")
PUBLIC = ["wpmec_gym", "wpmec_oracles", "wpmec_agents", "wpmec_agents.sb3", "wpmec_bench"]


def test_the_site_is_whole(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--no-strict", "--site-dir", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    pages = {page.relative_to(tmp_path).as_posix(): page.read_text("utf-8") for page in tmp_path.rglob("*.html")}
    searched = {entry["location"] for entry in json.loads((tmp_path / "search/search_index.json").read_bytes())["docs"]}

    names = {f"api/{module}.html#{module}.{name}" for module in PUBLIC for name in import_module(module).__all__}
    assert names - searched == set()
    assert "σ², W" in pages["api/wpmec_gym.html"]  # A field's comment.
    assert 'href="source/LICENSE.html"' in pages["index.html"]
    assert "Permission is hereby granted" in pages["source/LICENSE.html"]
    assert [name for name, text in pages.items() if re.search(r'<(script|link|img)[^>]*="(https?:)?//', text)] == []
