"""Threads that do not change the answer.

A threaded BLAS rounds differently for each number of threads. So BLAS runs on one thread, and large
jobs are cut into pieces that depend on their size alone and are shared among our own threads.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from gssa_cli.numerics import Array

TILE = 256
WORTH_THREADS = 5e7  # multiplications

_threads: ContextVar[int] = ContextVar("threads", default=1)
_one_at_a_time = threading.RLock()  # BLAS's thread count belongs to the whole process


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops returning smaller ones to the system at once.

    Otherwise each temporary array is paged in afresh, which can take longer than its arithmetic.
    """
    np.empty(30_000_000, dtype=np.uint8)


@contextmanager
def _quiet_and_unbuffered() -> Iterator[None]:
    with np.errstate(all="ignore"):  # also restores the buffer's size
        np.setbufsize(128)  # NumPy copies rows shorter than its buffer before it broadcasts them
        yield


@contextmanager
def numerical_work(threads: int | None = None) -> Iterator[None]:
    """Take over the threads that BLAS was allowed, and leave NaNs to our own checks."""
    _keep_freed_memory()
    with _one_at_a_time:
        allowed = min((library.num_threads for library in _blas().lib_controllers), default=1)
        token = _threads.set(threads or max(allowed, _threads.get()))
        try:
            with _blas().limit(limits=1), _quiet_and_unbuffered():
                yield
        finally:
            _threads.reset(token)


def slices(total: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def for_each(job: Callable[[slice], object], pieces: Sequence[slice], work: float) -> None:
    """Call `job` on every piece, in threads if `work`, a rough count of multiplications, repays them."""

    def quietly(piece: slice) -> None:
        with _quiet_and_unbuffered():
            job(piece)

    if _threads.get() == 1 or len(pieces) == 1 or work < WORTH_THREADS:
        for piece in pieces:
            job(piece)
        return
    pool = ThreadPoolExecutor(_threads.get())
    try:
        list(pool.map(quietly, pieces))
    finally:
        pool.shutdown(cancel_futures=True)


def product(left: Array, right: Array) -> Array:
    """left @ right."""
    rows, columns = len(left), right.shape[1]
    work = left.size * columns
    if work < WORTH_THREADS:
        return left @ right
    if columns > rows:
        return product(right.T, left.T).T
    result = np.empty((rows, columns))
    pieces = slices(rows, TILE if rows <= 8 * TILE else 2 * TILE)
    for_each(lambda piece: np.matmul(left[piece], right, out=result[piece]), pieces, work)
    return result


def gram(X: Array) -> Array:
    """XᵀX, at half the cost of a general product."""
    n = X.shape[1]
    if n <= 2 * TILE:
        return X.T @ X
    result = np.empty((n, n))

    def fill(rows: slice) -> None:
        result[rows, : rows.stop] = X[:, rows].T @ X[:, : rows.stop]
        result[: rows.start, rows] = result[rows, : rows.start].T

    for_each(fill, slices(n, TILE)[::-1], X.size * n)
    return result
