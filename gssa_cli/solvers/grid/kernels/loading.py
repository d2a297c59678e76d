"""Calling the compiled kernels. Numba is imported only to compile one, as that takes half a second."""

import ctypes
import struct
import threading
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gssa_cli.numerics.machine.native import compiled
from gssa_cli.solvers.outcome import Clock

RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
LAYOUTS = {1: struct.Struct("7q"), 2: struct.Struct("9q"), 3: struct.Struct("11q"), 4: struct.Struct("13q")}

seconds_loading = np.zeros(2)  # of the processor and by the clock, which are no part of a solve's time
_loading = threading.Lock()


class Packed:
    """An argument as the kernels read it from memory. One that serves many calls is packed only once."""

    def __init__(self, value: Any) -> None:
        self.value, kinds, parts = value, list[Any](), list[bytes]()
        _pack(value, kinds, parts)
        self.kinds, self.memory = kinds, b"".join(parts)


class Kernel:
    """A function of one of the modules beside this, which is compiled for each kind of arguments."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name, self._loaded = module, name, dict[tuple, tuple[Any, Any]]()

    def __call__(self, *arguments: Any) -> int:
        """Gives the kernel's result, if it has one."""
        kinds, parts = list[Any](), list[bytes]()
        _pack(arguments, kinds, parts)
        run, _ = self._loaded.get(key := tuple(kinds)) or self._load(key, arguments)
        return run(b"".join(parts))

    def _load(self, key: tuple, arguments: tuple) -> tuple[Any, Any]:
        def assembly() -> str:
            compiling, module = (import_module(f"{__package__}.{x}") for x in ("compiling", self._module))
            plain = tuple(x.value if isinstance(x, Packed) else x for x in arguments)
            return compiling.assembly_of(getattr(module, self._name), plain)

        with _loading:
            if key not in self._loaded:
                clock = Clock()
                engine = compiled(self._name, repr([_sources(), key]), assembly)
                self._loaded[key] = RUN(engine.get_function_address("run")), engine
                seconds_loading[:] += clock.seconds()
        return self._loaded[key]


def _pack(value: Any, kinds: list[Any], parts: list[bytes]) -> None:
    """Adds a value's type to `kinds`, and its memory, as Numba lays it out, to `parts`."""
    if (kind := type(value)) is np.ndarray:
        layout, size = value.flags.c_contiguous or 2 * value.flags.f_contiguous, value.size
        kinds.append((value.dtype.char, value.ndim, layout))
        # The first way to the address takes a quarter of the time, but only some arrays allow it.
        address = (
            ctypes.addressof(ctypes.c_char.from_buffer(value))
            if size and value.flags.carray
            else value.ctypes.data
        )
        parts.append(
            LAYOUTS[value.ndim].pack(0, 0, size, value.itemsize, address, *value.shape, *value.strides)
        )
    elif kind is Packed:
        kinds += value.kinds
        parts.append(value.memory)
    elif isinstance(value, tuple):
        for part in value:
            _pack(part, kinds, parts)
    elif kind is np.void:  # the first record of an array
        parts.append(struct.pack("q", value.base.ctypes.data))
    else:
        kinds.append(code := "x" if value is None else "d" if isinstance(value, float) else "q")
        parts.append(bytes(8) if value is None else struct.pack(code, value))


@cache
def _sources() -> list[bytes]:
    return [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
