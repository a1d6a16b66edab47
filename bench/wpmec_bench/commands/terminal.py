"""What the command prints: results, faults of the machine, and all that on a console that lacks some characters."""

import codecs
import errno
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

_PLAIN = {"µ": "u", "μ": "u", "×": "x", "≤": "<=", "≥": ">=", "±": "+/-", "−": "-", "–": "-", "·": "*", "…": "..."}
_PLAIN |= {"†": "+", "‡": "++"}
# How torch, the threading module and the system's loader report that they got no memory.
_NO_MEMORY = re.compile(r"DefaultCPUAllocator|std::bad_alloc|can't start new thread|failed to map segment")


def _in_ascii(error: Any) -> tuple[str, int]:
    text = "".join(_PLAIN.get(character, character) for character in error.object[error.start : error.end])
    return text.encode("ascii", "backslashreplace").decode(), error.end


def tolerate_any_encoding() -> None:
    """Print "us" where the console has no "µs", as with GBK or CP932, and escape what has no plain form."""
    codecs.register_error("wpmec", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="wpmec")


def shorten_our_warnings() -> None:
    """Print each of our own warnings once, without the place in our code that it points to."""
    shown, usual = set(), warnings.showwarning

    def show_warning(message: Any, category: Any, filename: str, *rest: Any, **more: Any) -> None:
        if not re.search(r"wpmec_(gym|oracles|agents|bench)", filename):
            usual(message, category, filename, *rest, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    warnings.showwarning = show_warning


def _is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return isinstance(error, RuntimeError | ImportError | OSError) and bool(_NO_MEMORY.search(str(error)))


def error_line(error: Exception) -> str | None:
    """One line for bad input or a fault of the machine, and None for a bug."""
    if _is_out_of_memory(error):
        detail = f" ({str(error).strip().splitlines()[0]})" if str(error).strip() else ""
        return f"out of memory{detail}. Try smaller sizes or fewer --jobs."
    if isinstance(error, OSError):
        return str(error) or type(error).__name__
    from wpmec_gym import WpmecError  # Last, as an import needs memory too.

    return str(error) if isinstance(error, WpmecError) else None


@contextmanager
def clean_stdout() -> Iterator[None]:
    """Send what a user's agent prints to standard error, also from the processes that it runs in."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def scoring() -> Iterator[None]:
    """``clean_stdout``, and no warning of the unreliable figures that the command is about to mark."""
    from wpmec_oracles.sampling import UnreliableWarning

    with clean_stdout(), warnings.catch_warnings(action="ignore", category=UnreliableWarning):
        yield


def show(
    as_json: bool,
    data: dict[str, Any],
    title: str,
    rows: Iterable[Sequence[str]],
    header: Sequence[str] = (),
    note: str = "",
) -> None:
    """Print ``data`` as JSON, or else a table. Cells are plain text, never markup."""
    if as_json:
        print(json.dumps(json.loads(json.dumps(data, default=str), parse_constant=lambda _: None)))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, show_header=bool(header), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    for column in table.columns:
        column.overflow = "fold"
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(title, style="bold", soft_wrap=True)
    console.print(table)
    if note:
        console.print(note, soft_wrap=True)
