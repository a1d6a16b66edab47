"""Our JSON files: one object with a format version."""

import json
from pathlib import Path
from typing import Any

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.text import read_text
from wpmec_gym.files.versions import check_version

MAX_BYTES = 2**28


def read_document(path: Path, supported: int) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        document = json.loads(text)
        if not isinstance(document, dict):
            raise InputError("it must hold one JSON object")
        check_version(document.get("format_version"), supported)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON, or is truncated: {error}") from None
    return document
