"""Most of a short command's time goes to starting and ending Python. These steps shorten both."""

import atexit
import gc
import importlib.util
import marshal
import os
import sys
from types import CodeType
from typing import Any

OBJECTS_BETWEEN_COLLECTIONS = 500_000  # more than the imports create, of which hardly any are garbage


def tune_process() -> None:
    """Only for a process that is gssa's own."""
    # gssa runs its own threads, and Apple's BLAS can be held to one only before NumPy loads it.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every installed package
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the system frees the memory faster than a last collection does


def shorten_imports() -> None:
    """Before the work begins, in a process that is gssa's own."""
    _keep_methods_of_dataclasses()
    _defer("yaml")  # a Dynare file needs none


def defer_parts_of_numpy() -> None:
    """SciPy imports every part of NumPy."""
    if "numpy" not in sys.modules:
        _defer("numpy.f2py")
        _defer("numpy.testing")


def _defer(name: str) -> None:
    """Importing the module then costs nothing. It loads when something in it is first used."""
    if name in sys.modules or not (spec := importlib.util.find_spec(name)) or not (loader := spec.loader):
        return
    module = sys.modules[name] = importlib.util.module_from_spec(spec)

    def load(attribute: str) -> Any:
        del vars(module)["__getattr__"]
        loader.exec_module(module)
        return getattr(module, attribute)

    vars(module)["__getattr__"] = load
    if "." in name:
        package, part = name.rsplit(".", 1)
        setattr(sys.modules[package], part, module)


def _keep_methods_of_dataclasses() -> None:
    """Python keeps a module's bytecode, but compiles the methods of its dataclasses anew in every process.

    That would be half of the time that gssa's own modules take to import. So `dataclasses` is given an
    `exec` that remembers what it has compiled.
    """
    import dataclasses

    from gssa_cli.support.cache import store, stored

    name = f"methods-{importlib.util.MAGIC_NUMBER.hex()}.bin"
    compiled: dict[str, CodeType] = marshal.loads(data) if (data := stored(name)) else {}
    count = len(compiled)

    def execute(source: str, *namespaces: Any) -> None:
        if source not in compiled:
            compiled[source] = compile(source, "<string>", "exec")
        exec(compiled[source], *namespaces)

    def keep() -> None:
        if len(compiled) > count:
            store(name, marshal.dumps(compiled))

    vars(dataclasses)["exec"] = execute
    atexit.register(keep)
