"""The text of a model file as a dictionary."""

import json
import sys
import tomllib
from pathlib import Path
from typing import Any

from sojourn.errors import InvalidModelError
from sojourn.runtime.limits import MAX_FILE_BYTES


def read_document(path: Path) -> Any:
    """What a TOML or JSON file holds; "-" is standard input."""
    try:
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidModelError(
            f"cannot be read ({error.strerror}); `sojourn example` prints a model to start from"
        ) from None
    if len(content) > MAX_FILE_BYTES:
        raise InvalidModelError(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MB for a model file")
    try:
        text = content.decode()
        return json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidModelError(f"is not valid TOML or JSON: {error}") from None
