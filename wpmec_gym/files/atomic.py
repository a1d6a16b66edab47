"""Writing a file so that a crash leaves either the old version or the new one."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wpmec_gym.checks.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it replaces ``path`` if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f".{secrets.token_hex(6)}.partial{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


def check_writable(path: PathLike) -> None:
    """Refuse, before any work, a file that ``atomic_path`` could not write. A trial write leaves nothing behind."""
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder")
    _try_writing(Path(os.path.abspath(path)), f"cannot write {path}")


def check_writable_folder(folder: PathLike) -> None:
    """Refuse, before any work, a folder that could not be created or written to."""
    _try_writing(Path(os.path.abspath(folder), secrets.token_hex(6)), f"cannot write to {folder}")


def _try_writing(file: Path, refusal: str) -> None:
    """Permissions alone would miss a full disk, a read-only mount and a name that is too long."""
    nearest = next((folder for folder in file.parents if os.path.lexists(folder)), Path(file.anchor))
    if not os.path.isdir(nearest):
        raise InputError(f"{refusal}: {nearest} is not a folder")
    # Not tempfile: on Windows it takes a refusal for a clash of names, and tries again two billion times.
    scratch = nearest / f".{secrets.token_hex(6)}.partial"
    try:
        trial = scratch / file.relative_to(nearest)
        trial.parent.mkdir(parents=True)
        trial.write_bytes(b"\0")
    except OSError as error:
        raise InputError(f"{refusal}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
