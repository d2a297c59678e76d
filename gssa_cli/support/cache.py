"""Compiled code that is kept on disk, where that is possible, from one run to the next."""

import hashlib
from contextlib import suppress

from gssa_cli.support.errors import InputError
from gssa_cli.support.files import cache_folder, overwriting

CHECKSUM_BYTES = hashlib.sha256().digest_size


def stored(name: str) -> bytes | None:
    """Reads cached code. Damaged code would crash the process, so it is used only if its checksum holds."""
    try:
        data = (cache_folder() / name).read_bytes()
    except (OSError, RuntimeError):  # no such file, or no home folder
        return None
    checksum, code = data[:CHECKSUM_BYTES], data[CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


def store(name: str, code: bytes) -> None:
    with suppress(InputError, RuntimeError), overwriting(cache_folder() / name) as file:
        file.write(hashlib.sha256(code).digest() + code)
