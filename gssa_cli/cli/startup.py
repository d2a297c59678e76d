"""Most of a short command's time goes to starting and ending Python. These steps shorten both."""

import atexit
import gc
import importlib.util
import os
import sys

OBJECTS_BETWEEN_COLLECTIONS = 500_000  # more than the imports create, of which hardly any are garbage
UNUSED_BY_GSSA = ("f2py", "testing")


def tune_process() -> None:
    """Only for a process that is gssa's own."""
    # gssa runs its own threads, and Apple's BLAS can be held to one only before NumPy loads it.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every installed package
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the system frees the memory faster than a last collection does


def defer_parts_of_numpy() -> None:
    """SciPy imports every part of NumPy. These parts now load when something first uses them."""
    if "numpy" in sys.modules:
        return
    import numpy

    for part in UNUSED_BY_GSSA:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
