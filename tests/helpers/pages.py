"""Running a page's examples. As a script, it runs each section of a page alone, after the page's opening."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_blocks(text, folder):
    text = text.replace(".learn(50_000)", ".learn(2048)")  # The README's minute of learning is a benchmark's business.
    steps = [
        code if kind == "python" else f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)\n"
        for kind, code in BLOCK.findall(text)
    ]
    Path(folder, "page.py").write_text("".join(steps))
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run([sys.executable, "page.py"], cwd=folder, env=variables, capture_output=True, text=True)


if __name__ == "__main__":
    opening, *sections = Path(sys.argv[1]).read_text().split("\n## ")
    chosen = [section for section in sections if not sys.argv[2:] or section.partition("\n")[0] in sys.argv[2:]]
    failed = 0
    for section in chosen:
        with tempfile.TemporaryDirectory() as folder:
            result = run_blocks(f"{opening}\n{section}", folder)
        scores = [line for line in result.stdout.splitlines() if re.search(r": gap [\d.]+%, zero [\d.]+%", line)]
        passed = bool(scores) and not result.returncode
        print("\n".join(scores) if passed else f"FAILED {section.splitlines()[0]}\n{result.stdout}{result.stderr}")
        failed += not passed
    print(f"recipes: {len(chosen) - failed} passed, {failed} failed")
    sys.exit(bool(failed or not chosen))
