"""A hash of the sources that a kernel is compiled from."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

_IMPORT = re.compile(r"^ *(?:from +(\S+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)
_SHAPING_NO_CODE = (__name__, "wpmec_gym.numerics.cache", "wpmec_gym.numerics.background")
_sources: dict[str, tuple[Any, bytes]] = {}


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def source_file(module: str) -> Path | None:
    """Found without importing anything, so that it does not depend on the order of imports."""
    top, *inner = module.split(".")
    if not (origin := getattr(sys.modules.get(top), "__file__", None)):
        return None
    path = Path(origin).parent.joinpath(*inner)
    files = [path / "__init__.py", path.with_suffix(".py")] if inner else [Path(origin)]
    return next((file for file in files if file.suffix == ".py" and file.is_file()), None)


def _source(module: str, file: Path) -> bytes:
    """Read once for each import or reload, so that it is the code that runs, even if the file changes later."""
    spec = getattr(sys.modules.get(module), "__spec__", None)
    if module not in _sources or _sources[module][0] is not spec:
        _sources[module] = spec, file.read_bytes()
    return _sources[module][1]


@cache
def _imports(source: bytes, package: str, own: str) -> set[str]:
    """The modules of wpmec-gym, or of the package ``own``, that a source imports."""
    modules = set()
    for origin, listed in _IMPORT.findall(re.sub("#.*", "", source.decode(errors="replace"))):
        origin = origin and resolve_name(origin, package)
        for name in re.findall(r"([\w.*]+)(?:\s+as\s+\w+)?", listed):
            top = (origin or name).partition(".")[0]
            if top == own or top.startswith("wpmec_"):
                whole = f"{origin}.{name}" if origin else name
                modules.add(whole if source_file(whole) else origin)
    return modules


def fingerprint(module: str) -> str:
    """A hash of a module and all that it imports from us, at any depth."""
    hashes, waiting = dict.fromkeys(_SHAPING_NO_CODE, ""), [module]
    while waiting:
        name = waiting.pop()
        if name not in hashes and (file := source_file(name)):
            source = _source(name, file)
            hashes[name] = hashlib.sha256(source).hexdigest()
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            waiting += _imports(source, package, module.partition(".")[0])
    return digest(sorted(hashes.items()))
