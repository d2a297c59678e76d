"""Compiling generated source with Numba, cached on disk where a folder can be written."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from gssa_cli.files import write_text

SIGNATURE = (
    "void(f8[:, ::1], f8[:, ::1], f8[:, ::1], b1, f8[::1], i8[::1], "
    "i8[::1], f8[:, ::1], b1, f8[:, ::1], u4[:, ::1], f8[:, ::1], b1)"
)
# Sums may be reordered for speed, but NaNs must spread as usual.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "nogil": True}


def cache_folder() -> Path:
    if chosen := os.environ.get("GSSA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gssa"


@cache
def compiled(source: str) -> Callable[..., None]:
    """The function `simulate` of source that codegen wrote."""
    import numba

    # Numba's cache does not notice a change in an inlined function, so the name must.
    kernel = Path(__file__).with_name("kernel.py").read_text(encoding="utf-8")
    identity = f"{source}{kernel}{SIGNATURE}{numba.__version__}"
    name = f"gssa_simulation_{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    module = sys.modules[name] = ModuleType(name)

    def build(filename: str, keep: bool) -> Callable[..., None]:
        exec(compile(source, filename, "exec"), vars(module))
        return numba.njit(SIGNATURE, cache=keep, **OPTIONS)(module.simulate)

    try:
        path = cache_folder() / f"{name}.py"
        if not path.exists():
            write_text(path, source)
        return build(str(path), keep=True)
    except Exception:  # an unwritable or damaged cache fails in many ways, and none should stop a run
        with suppress(OSError, RuntimeError):
            for damaged in cache_folder().glob(f"**/{name}*"):
                damaged.unlink()
        return build(name, keep=False)
