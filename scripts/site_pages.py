"""The MkDocs hook that makes the pages which docs/ does not hold.

The README is the front page. Each public module gets a reference page from its ``__all__``. A link that leaves docs/
leads to a page that shows the file, so the site needs no repository to point at.
"""

import ast
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS, README = ROOT / "docs", ROOT / "README.md"
PUBLIC = {
    "wpmec_gym": "wpmec_gym/__init__.py",
    "wpmec_oracles": "oracles/wpmec_oracles/__init__.py",
    "wpmec_agents": "agents/wpmec_agents/__init__.py",
    "wpmec_agents.sb3": "agents/wpmec_agents/sb3.py",
    "wpmec_bench": "bench/wpmec_bench/__init__.py",
}
INHERITING = {"wpmec_agents"}  # Its controllers have settings in private base classes.
LANGUAGES = {".py": "python", ".toml": "toml", ".json": "json", ".cff": "yaml", ".yml": "yaml"}
LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")  # The path of a relative link.


def address(path: Path) -> str:
    """Where a file or folder of the repository is in the site."""
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # MkDocs hides names that begin with a dot.
    return "source/" + "/".join(part.lstrip(".") for part in path.relative_to(ROOT).parts) + ".md"


def relink(text: str, origin: Path, linked: set[Path]) -> str:
    """Point the links of the page ``origin`` into the site, and add those that leave docs/ to ``linked``."""
    folder = origin if origin.is_dir() else origin.parent

    def move(match: re.Match[str]) -> str:
        target = (folder / match[0]).resolve()
        if not target.exists() or not target.is_relative_to(ROOT):
            return match[0]  # MkDocs reports it.
        if target != README and not target.is_relative_to(DOCS):
            linked.add(target)
        return posixpath.relpath(address(target), posixpath.dirname(address(origin)) or ".")

    return LINK.sub(move, text)


def reference_page(module: str) -> str:
    tree = ast.parse((ROOT / PUBLIC[module]).read_text("utf-8"))
    values = {ast.unparse(node.targets[0]): node.value for node in tree.body if isinstance(node, ast.Assign)}
    names = sorted(ast.literal_eval(values["__all__"]), key=lambda name: (not name.islower(), name.isupper(), name))
    options = "\n    options:\n      inherited_members: true" if module in INHERITING else ""
    entries = (f"::: {module}.{name}{options}" for name in names)
    return "\n\n".join([f"# {module}", ast.get_docstring(tree) or "", *entries])


def source_page(path: Path, linked: set[Path]) -> str:
    """A file's text, or links to a folder's text files."""
    head = f"---\nsearch:\n  exclude: true\n---\n\n# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_file():
        return f"{head}`````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}\n`````\n"
    names = sorted(file.relative_to(path).as_posix() for file in path.rglob("*") if file.suffix in LANGUAGES)
    return head + relink("".join(f"- [`{name}`]({name})\n" for name in names), path, linked)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked: set[Path] = set()
    for page in files.documentation_pages():
        page.content_string = relink(page.content_string, DOCS / page.src_uri, linked)
    files.append(File.generated(config, "index.md", content=relink(README.read_text("utf-8"), README, linked)))
    for module in PUBLIC:
        files.append(File.generated(config, f"api/{module}.md", content=reference_page(module)))
    shown: set[Path] = set()
    while waiting := linked - shown:  # A folder's page links to more files.
        for path in sorted(waiting):
            content = source_page(path, linked)
            files.append(File.generated(config, address(path), content=content, inclusion=InclusionLevel.NOT_IN_NAV))
        shown |= waiting
    return files
