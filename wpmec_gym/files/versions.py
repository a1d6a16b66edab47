"""The format version that every file of ours carries."""

from typing import Any

from wpmec_gym.checks.errors import InputError


def check_version(found: Any, supported: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or not found >= 1 or found % 1:
        raise InputError(f"format_version must be a positive whole number, got {found!r}")
    if found > supported:
        raise InputError(f"format_version is {found:g}, but this release reads up to {supported}: upgrade wpmec-gym")
