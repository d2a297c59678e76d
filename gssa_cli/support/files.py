"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import errno
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gssa_cli.support.errors import InputError, WriteDenied, shorten

LONGEST_PATH_SHOWN = 200
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {shorten(path, LONGEST_PATH_SHOWN)}: {error.strerror or error}."
        ) from None


def read_bytes(path: Path, limit: int) -> bytes:
    if not _is_a_name(path):
        raise InputError(f"Cannot read {shorten(path)!a}: no file can have that name.")
    with reading(path):
        if path.is_file() and path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit:,} bytes for such a file.")
        with path.open("rb") as file:
            return file.read() if path.is_file() else file.read(limit)


def encoding_of(data: bytes, is_whole: bool = False) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, judged by a file's bytes or the first of them."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder(encoding)().decode(data, final=is_whole)
    except UnicodeDecodeError:
        return "cp1252"
    return encoding


def decode(data: bytes) -> str:
    """Text in any of those encodings, with plain line ends."""
    text = data.decode(encoding_of(data, is_whole=True), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write, such as a full or read-only disk, into a plain message."""
    try:
        yield
    except PermissionError as error:
        raise WriteDenied(
            f"Cannot write {path}: {error.strerror or error}. If another program has it open, close it; "
            "or choose another place."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write {shorten(path, LONGEST_PATH_SHOWN)}: {error.strerror or error}. "
            "Choose another place, or fix this one."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if not _is_a_name(path):
        raise InputError(f"Cannot write {shorten(path)!a}: no file can have that name.")
    with writing_to(path):
        if path.exists() and not path.is_file():  # a pipe or a device is written to, never replaced
            with path.open("wb") as file:
                yield file
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{os.urandom(16).hex()}.tmp")
        try:
            with draft.open("wb") as file:
                yield file
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def _is_a_name(path: Path) -> bool:
    try:
        return b"\0" not in os.fsencode(path)
    except UnicodeError:
        return False


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """One process at a time holds this file, until it leaves or dies. Some network disks have no locks."""
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    with file:
        try:
            import fcntl
        except ImportError:
            with _locked_on_windows(file):
                yield
            return
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextmanager
def _locked_on_windows(file: BinaryIO) -> Iterator[None]:
    try:
        msvcrt = importlib.import_module("msvcrt")
    except ImportError:
        yield
        return
    while True:
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            break
        except OSError as error:
            if error.errno != errno.EDEADLK:  # which only means that ten seconds have passed
                break
    try:
        yield
    finally:
        with suppress(OSError):
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))
