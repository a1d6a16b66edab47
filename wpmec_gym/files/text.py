"""Opening a user's file, and decoding it as the text that its author saw."""

import codecs
from pathlib import Path

from wpmec_gym.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    text = data.decode(errors="replace")
    return 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", errors="ignore"))


def read_text(path: Path, limit: int, encoding: str | None = None, fallback: str | None = None) -> str:
    """The file's text with Unix line ends. A byte-order mark decides; else UTF-8 is tried, then ``fallback``."""
    data = read_start(path, limit)
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if chosen is None and 4 * data[:200].count(0) > len(
        data[:200]
    ):  # UTF-16 without a mark: every other byte of ASCII is zero.
        chosen = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen or not fallback or _is_damaged_utf8(data):
                raise
            text = data.decode(fallback, errors="backslashreplace")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not {error.encoding} text: byte {error.start} cannot be decoded") from None
    except LookupError:
        raise InputError(f"unknown encoding {chosen!r}") from None
    if "\0" in text:
        raise InputError(f"{path} holds a NUL character, so it is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
