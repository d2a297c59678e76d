"""Settings that make a process of gssa's own start and end sooner."""

import atexit
import gc
import os

OBJECTS_BETWEEN_COLLECTIONS = 500_000  # more than the imports create, of which hardly any are garbage


def tune_process() -> None:
    """Only for a process that is gssa's own."""
    # gssa runs its own threads, and Apple's BLAS can be held to one only before NumPy loads it.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every installed package
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the system frees the memory faster than a last collection does
