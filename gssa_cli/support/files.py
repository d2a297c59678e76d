"""Reading text as people save it, and writing files without losing anything.

Every output goes through `replacing`. It writes a file whole or not at all, refuses to replace an input of
the running command, and keeps a copy of any file that is not as gssa left it.
"""

import codecs
import filecmp
import hashlib
import os
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from gssa_cli.support.errors import GssaWarning, InputError, WriteDenied, shorten

if TYPE_CHECKING:
    from filelock import BaseFileLock

LONGEST_PATH_SHOWN = 200
BYTE_ORDER_MARKS = {
    **dict.fromkeys([codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE], "utf-32"),
    **dict.fromkeys([codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE], "utf-16"),
}
COPIES = "earlier"  # the folder, beside a replaced file, that keeps its copies

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)
CHECKSUM_BYTES = hashlib.sha256().digest_size


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Runs one command, in which no output may replace a file that was read."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Counts this file as an input, and turns a failure to read it into a plain message."""
    if (inputs := _inputs.get()) is not None:
        inputs.add(path.absolute())
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {_failure(path, error)}.") from None


def _failure(path: Path, error: OSError) -> str:
    return f"{shorten(path, LONGEST_PATH_SHOWN)}: {error.strerror or error}"


def read_bytes(path: Path, limit: int) -> bytes:
    if not _is_a_name(path):
        raise InputError(f"Cannot read {shorten(path)!a}: no file can have that name.")
    with reading(path):
        if path.is_file() and path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit:,} bytes for such a file.")
        with path.open("rb") as file:
            return file.read() if path.is_file() else file.read(limit)


def decode(data: bytes) -> str:
    """Gives text that was saved as UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turns a failure to write, such as a full or read-only disk, into a plain message."""
    try:
        yield
    except PermissionError as error:
        advice = "If another program has it open, close it; or choose another place."
        raise WriteDenied(f"Cannot write {_failure(path, error)}. {advice}") from None
    except OSError as error:
        advice = "Choose another place, or fix this one."
        raise InputError(f"Cannot write {_failure(path, error)}. {advice}") from None


@contextmanager
def overwriting(path: Path, before_replacing: Callable[[Path], None] | None = None) -> Iterator[BinaryIO]:
    """Opens a draft that replaces `path` once it is complete. Use it only for gssa's own records."""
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
            if before_replacing:
                before_replacing(draft)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def _is_a_name(path: Path) -> bool:
    try:
        return b"\0" not in os.fsencode(path)
    except UnicodeError:
        return False


@contextmanager
def replacing(path: Path, keeps_earlier: bool = False) -> Iterator[BinaryIO]:
    """Opens an output. With `keeps_earlier`, even gssa's own earlier results are copied if they change."""

    def protect(draft: Path) -> None:
        has_changed = path.is_file() and not filecmp.cmp(path, draft, shallow=False)
        if has_changed and (keeps_earlier or not _is_as_written(path)):
            keep_a_copy(path)

    check_output(path)
    with overwriting(path, protect) as file:
        yield file
    # Without this record, as where the cache is read-only, the next write only makes a needless copy.
    with suppress(InputError, OSError, RuntimeError):
        if path.is_file():
            write_record(_record_of(path), _digest(path))


def write_text(path: Path, text: str) -> None:
    """Writes an output that is text."""
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def write_record(path: Path, text: str) -> None:
    """Writes one of gssa's own records, which no user edits."""
    with overwriting(path) as file:
        file.write(text.encode(errors="replace"))


def check_output(path: Path) -> None:
    """Refuses an output that the command has read, under this name or another."""
    if _is_an_input(path):
        raise InputError(f"{path} is an input of this command, so it is left as it is. Choose another name.")


def retire(path: Path, keeps_earlier: bool = False) -> None:
    """Removes an earlier run's output, lest it be taken for this run's. It is copied as by `replacing`."""
    if path.is_file():
        with writing_to(path):
            if keeps_earlier or _is_an_input(path) or not _is_as_written(path):
                keep_a_copy(path)
            path.unlink()


def keep_a_copy(path: Path) -> None:
    """Copies a file that is about to be replaced, and tells the user."""
    name = f"{path.stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}{path.suffix}"
    copy = path.parent / COPIES / name
    with overwriting(copy) as file, path.open("rb") as original:
        shutil.copyfileobj(original, file)
    message = f"{path} holds earlier results or edits, which are replaced. A copy is in {copy}."
    warnings.warn(message, GssaWarning, stacklevel=3)


def _is_an_input(path: Path) -> bool:
    inputs = filter(os.path.isfile, _inputs.get() or ())
    return os.path.isfile(path) and any(os.path.samefile(path, read) for read in inputs)


def _is_as_written(path: Path) -> bool:
    try:
        return _record_of(path).read_text(encoding="ascii", errors="replace") == _digest(path)
    except (OSError, RuntimeError):
        return False


def _record_of(path: Path) -> Path:
    """Returns where the digest of what gssa last wrote there is kept. Short names bound their number."""
    return cache_folder() / "written" / hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:4]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cache_folder() -> Path:
    """Returns the folder of what gssa keeps between runs. Raises RuntimeError without a home folder."""
    if chosen := os.environ.get("GSSA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gssa"


@cache
def _lock(path: Path, _process: int) -> "BaseFileLock":
    """Keeps one lock for each file, because a Ctrl-C that comes while a lock is discarded gets lost."""
    from filelock import FileLock

    return FileLock(path, fallback_to_soft=False)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lets one process at a time hold this file, until it leaves or dies."""
    lock = _lock(path.absolute(), os.getpid())
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError, NotImplementedError):  # some network disks have no locks
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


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
