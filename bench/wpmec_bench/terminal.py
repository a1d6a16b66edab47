"""What the command prints when the machine is at fault, and on a console that lacks some characters."""

import codecs
import errno
import io
import re
import sys
from typing import Any

_PLAIN = {"µ": "u", "μ": "u", "×": "x", "≤": "<=", "≥": ">=", "±": "+/-", "−": "-", "–": "-", "·": "*", "…": "..."}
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


def _is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return isinstance(error, RuntimeError | ImportError | OSError) and bool(_NO_MEMORY.search(str(error)))


def explain(error: Exception) -> str | None:
    """One line for bad input or a fault of the machine, and None for a bug."""
    if _is_out_of_memory(error):
        detail = f" ({str(error).strip().splitlines()[0]})" if str(error).strip() else ""
        return f"out of memory{detail}. Try smaller sizes or fewer --jobs."
    if isinstance(error, OSError):
        return str(error) or type(error).__name__
    from wpmec_gym import WpmecError  # Last, as an import needs memory too.

    return str(error) if isinstance(error, WpmecError) else None
