"""Compiled code that is kept on disk, where that is possible, from one run to the next."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from gssa_cli.support.errors import InputError
from gssa_cli.support.files import replacing

CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    if chosen := os.environ.get("GSSA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gssa"


def stored(name: str) -> bytes | None:
    """Damaged code would crash the process, so it is used only if its checksum holds."""
    try:
        data = (cache_folder() / name).read_bytes()
    except (OSError, RuntimeError):  # no such file, or no home folder
        return None
    checksum, code = data[:CHECKSUM_BYTES], data[CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


def store(name: str, code: bytes) -> None:
    with suppress(InputError, RuntimeError), replacing(cache_folder() / name) as file:
        file.write(hashlib.sha256(code).digest() + code)
