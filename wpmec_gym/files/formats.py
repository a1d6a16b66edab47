"""Telling a file's format by its content, and unpacking it within the limits."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from wpmec_gym.checks.errors import InputError, check_choice
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.text import read_start

MAX_TABLE_BYTES = 2**28  # Of a table, once unpacked.
MAX_ARRAY_BYTES = 2**31  # Of a file of arrays, and of the arrays that are taken from it, once unpacked.
ARRAY_FORMATS = ("npy", "npz", "MATLAB", "MATLAB v7.3", "HDF5", "Octave text")
SAVE_V7 = "load it in Octave or MATLAB, and write it with save -v7"

_START = 4096
_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNPACKERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"PK(?:\x03\x04|\x05\x06)": "ZIP",
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY&SY": "bzip2",
    rb"\xfd7zXZ\0": "xz",
    rb"PAR1\x15": "Parquet",
    rb"MATLAB \d\.\d MAT|.{124}(?:\0\x01IM|\x01\0MI)": "MATLAB",
}
_AS_CSV = "save it as .xlsx or CSV"
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": f"an old Excel .xls file, or a workbook with a password: {_AS_CSV}, with no password",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded: write it with numpy.save or DataFrame.to_csv",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file: convert it with pandas.read_feather(path).to_parquet(new)",
    rb"SQLite format 3\0": "an SQLite database: export a table with sqlite3 -header -csv",
    rb"Octave-1-[LB]": f"in Octave's binary format: {SAVE_V7}",
    rb"[\0\x0a\x14\x1e\x28\x32]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]": f"a MATLAB v4 file: {SAVE_V7}",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": "an R data file: write it in R with write.csv",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file: convert it to HDF5 with nccopy -k netCDF-4",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}\x4d\x3c": (
        "a packet capture: export it with tshark -r FILE -T fields -e frame.time_epoch -e frame.len"
    ),
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard: unpack it with zstd -d",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive: unpack it with 7z x",
    rb".{257}ustar(?:\0|  \0)": "a tar archive: unpack it with tar -xf",
    rb"%PDF-\d|\x89PNG|\xff\xd8\xff": "a PDF or a picture: export the numbers behind it as CSV",
    rb"version https://git-lfs": "a Git LFS pointer, not the data: fetch that with git lfs pull",
}
_UNREAD_TEXT = {
    rb"(?i)<(?:!doctype|html|\?xml|table)": f"HTML or XML, perhaps an error page: if it is a table, {_AS_CSV}",
    rb"\[\s*\[": "a JSON array of arrays: convert it with pandas.read_json(path).to_csv(new, index=False)",
}
_UNREAD_ZIP = {
    "content.xml": f"an OpenDocument file: {_AS_CSV}",
    "xl/workbook.bin": f"a binary Excel .xlsb file: {_AS_CSV}",
    "Index/Document.iwa": f"an Apple Numbers file: {_AS_CSV}",
    "data.pkl": "a PyTorch file, which is never unpickled: write it with numpy.save(new, tensor.numpy())",
}


@dataclass(frozen=True)
class Content:
    """A file whose format is known."""

    path: Path
    format: str
    packing: tuple[str, ...] = ()  # what it was taken out of, from the inside
    data: bytes | None = None  # once it has been unpacked

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.data is None else io.BytesIO(self.data)

    def read(self) -> bytes:
        return read_start(self.path, _limit(self.format)) if self.data is None else self.data

    def describe(self, detail: str = "") -> str:
        return " in ".join([self.format + detail, *self.packing])


def too_large(what: str, limit: int) -> InputError:
    return InputError(f"{what} unpacks to a size above the limit of {limit / 2**20:,.0f} MiB")


def library(module: str, purpose: str) -> Any:
    """One of the libraries that only some formats need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        ways = f'pip install ".[tables]", or pip install {package}'
        raise InputError(f'{purpose} needs {package}, which the "tables" extra has: {ways}') from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in errors, and call it damaged when a library cannot parse it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # The parsers raise a dozen types on a damaged file.
        raise InputError(f"{path} is truncated or damaged: {error}") from error


def _limit(kind: str) -> int:
    return MAX_TABLE_BYTES if kind in ("text", "JSON Lines", "JSON", "Parquet", "Octave text") else MAX_ARRAY_BYTES


def _sniff(start: bytes) -> str:
    if start[512:520] == _HDF5 and start.startswith(b"MATLAB"):
        return "MATLAB v7.3"
    if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return "HDF5"
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")  # As ASCII, in any Unicode encoding.
    for unread, subject in ((_UNREAD, start), (_UNREAD_TEXT, text)):
        for signature, advice in unread.items():
            if re.match(signature, subject, re.DOTALL):
                raise InputError(f"this is {advice}")
    text = text.replace(b"\r", b"\n")
    if re.match(rb"(?:#.*\n\s*)*# name: .*\n\s*# type: ", text):
        return "Octave text"
    if re.match(rb"\[\s*\{", text):
        return "JSON"
    return "JSON Lines" if re.match(rb'(?:(?:#|//|```).*\n\s*)*\{\s*"', text) else "text"


def _unpacked(content: Content, opener: Callable[[], IO[bytes]], packing: str) -> Content:
    """Measure what is inside before keeping any of it, as the size that a file states may be wrong."""
    with opener() as stream:
        start = stream.read(_START)
        kind, size = _sniff(start), len(start)
        while piece := stream.read(2**20):
            if (size := size + len(piece)) > _limit(kind):
                raise too_large("it", _limit(kind))
    if not size:
        raise InputError("it is empty, once unpacked")
    with opener() as stream:
        return Content(content.path, kind, (packing, *content.packing), stream.read(size))


def _from_zip(content: Content, archive: zipfile.ZipFile, member: str | None) -> Content:
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(?:^|/)\.", name)]
    if member is None:
        if "xl/workbook.xml" in names:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_TABLE_BYTES:
                raise too_large("the workbook", MAX_TABLE_BYTES)
            return replace(content, format="xlsx")
        if not names or any(name.endswith(".npy") for name in names):
            return replace(content, format="npz")
        for part, advice in _UNREAD_ZIP.items():
            if any(f"/{name}".endswith(f"/{part}") for name in names):
                raise InputError(f"this is {advice}")
        data = [name for name in names if not re.search(r"(?i)(?:^|/)(?:readme|licen[cs]e)[^/]*$", name)] or names
        if len(data) > 1:
            raise InputError(f"the archive holds {listing(data)}: set member to one of them, or unpack it")
        member = data[0]
    check_choice("member", member, names)
    if archive.getinfo(member).flag_bits & 1:
        raise InputError(f"{member} needs a password: unpack it first")
    return _unpacked(content, lambda: archive.open(member), f"ZIP ({member})")


def _unwrap(content: Content, member: str | None) -> Content:
    with content.open() as file:
        if content.format == "ZIP":
            with zipfile.ZipFile(file) as archive:
                return _from_zip(content, archive, member)

        def opener() -> IO[bytes]:
            file.seek(0)
            return _UNPACKERS[content.format](file)

        return _unpacked(content, opener, content.format)


def listing(names: list[Any], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more or "nothing"


def open_content(path: PathLike, member: str | None = None) -> Content:
    """Find a file's format, looking inside gzip, bzip2, xz and ZIP. ``member`` picks one of a ZIP archive's files."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, got {type(path).__name__}")
    start = read_start(path := Path(path), MAX_ARRAY_BYTES, _START)
    with reading(path):
        content = Content(path, _sniff(start))
        while content.format == "ZIP" or content.format in _UNPACKERS:
            if len(content.packing) > 2:
                raise InputError("it is packed more than three times over: unpack it first")
            is_zip = content.format == "ZIP"
            content, member = _unwrap(content, member), None if is_zip else member
        if member is not None:
            raise InputError(f"member is {member!r}, but this is no ZIP archive")
    read_start(path, _limit(content.format), 0)
    return content
