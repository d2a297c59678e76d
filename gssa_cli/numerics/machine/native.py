"""Compiling the interpreter for this processor, once, and keeping the result on disk if possible."""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from gssa_cli.numerics.machine.instructions import LANES
from gssa_cli.support.errors import GssaError
from gssa_cli.support.files import store, stored

RUN = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, *[ctypes.c_int64] * 3)
SOURCES = ("instructions.py", "values.py", "interpreter.py")

_loading = threading.Lock()


def interpreter(lanes: int) -> Callable[..., None]:
    with _loading:
        return _loaded()[1][lanes]


@cache
def _loaded() -> tuple[Any, dict[int, Callable[..., None]]]:
    """Gives the engine, and the interpreter for each width."""

    def assembly() -> str:
        from gssa_cli.numerics.machine.interpreter import interpreter_source

        return interpreter_source()

    sources = [Path(__file__).with_name(name).read_text(encoding="utf-8") for name in SOURCES]
    engine = compiled("interpreter", repr(sources), assembly)
    return engine, {lanes: RUN(engine.get_function_address(f"run{lanes}")) for lanes in (1, LANES)}


def compiled(kind: str, content: str, assembly: Callable[[], str]) -> Any:
    """Gives an engine with the functions of some LLVM assembly. It owns their memory, and so must be kept.

    `content` determines the assembly, which is written only if its code is not in the cache.
    """
    import llvmlite
    from llvmlite import binding as llvm

    try:
        llvm.check_jit_execution()
    except OSError:
        raise GssaError(
            "This machine does not let programs run code that they have compiled, which gssa needs. Ask its "
            "administrator to allow executable memory for Python (under SELinux, turn deny_execmem off)."
        ) from None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):  # some systems cannot list them
        features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(processor, features, opt=2, jit=True)
    identity = hashlib.sha256(repr([content, llvmlite.__version__, triple, processor, features]).encode())
    name = f"{kind}-{identity.hexdigest()[:24]}.bin"
    if (code := stored(name)) is None:
        module = llvm.parse_assembly(assembly())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        code = machine.emit_object(module)
        store(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    engine.object_code = code  # the engine reads it, but does not own it
    return engine
