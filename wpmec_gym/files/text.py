"""Opening a user's file, and decoding it as the text that its author saw."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.atomic import PathLike

_BLOCK = 2**16  # characters
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the errors about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_start(path: Path, limit: int, size: int = -1) -> bytes:
    """The first ``size`` bytes, or all, of a file that must be neither empty nor above ``limit`` bytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        length = path.stat().st_size
        if length > limit:
            raise InputError(f"{path} is {length / 2**20:,.0f} MiB, above the limit of {limit / 2**20:,.0f} MiB")
        if not length:
            raise InputError(f"{path} is empty")
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _is_damaged_utf8(data: bytes) -> bool:
    """Whether most characters beyond ASCII are valid UTF-8, which a code page's hardly ever are."""
    pieces = codecs.iterdecode((data[at : at + _BLOCK] for at in range(0, len(data), _BLOCK)), "utf-8", "replace")
    return sum(len(text) - len(text.encode("ascii", "ignore")) - 2 * text.count("\ufffd") for text in pieces) > 0


def _blocks(data: bytes, encoding: str, errors: str = "strict") -> list[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors)
    try:
        return list(iter(lambda: stream.read(_BLOCK) + stream.readline(), "")) or [""]
    except UnicodeDecodeError as error:
        error.start += stream.buffer.tell() - len(error.object)  # It counts from the piece being decoded.
        raise


def decode(path: Path, data: bytes, encoding: str | None = None, fallback: str | None = None) -> list[str]:
    """Text with Unix line ends, in blocks of whole lines, so that no step has to copy all of it.

    A byte-order mark decides the encoding; else UTF-8 is tried, then ``fallback``.
    """
    chosen, start = next((name for mark, name in _MARKS if data.startswith(mark)), encoding), data[:200]
    if chosen is None and 4 * start.count(0) > len(start):  # UTF-16 without a mark: every other byte of ASCII is zero.
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        try:
            blocks = _blocks(data, chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen or not fallback or _is_damaged_utf8(data):
                raise
            blocks = _blocks(data, fallback, "backslashreplace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"byte {error.start}, in line {line}, cannot be decoded; mend it, or save the file as UTF-8"
        raise InputError(f"{path} is not {error.encoding} text: {problem}") from None
    except UnicodeError:  # Python's streams want a mark before UTF-16 and UTF-32.
        return decode(path, data, f"{chosen}-le")
    except LookupError:
        raise InputError(f"unknown encoding {chosen!r}") from None
    if any("\0" in block for block in blocks):
        raise InputError(f"{path} holds a NUL character, so it is not a text file")
    blocks[0] = blocks[0].lstrip("\ufeff")
    blocks[-1] = blocks[-1].rstrip("\x1a")
    if blocks[0].startswith("```"):  # Copied with its Markdown fence. The lines keep their numbers.
        blocks[0], blocks[-1] = (re.sub(r"(?m)^```.*", "", blocks[end]) for end in (0, -1))
    return blocks


def read_text(path: Path, limit: int, encoding: str | None = None, fallback: str | None = None) -> str:
    return "".join(decode(path, read_start(path, limit), encoding, fallback))
