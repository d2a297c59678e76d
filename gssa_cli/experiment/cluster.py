"""Running cells on a Dask cluster. A cell carries its model and data, so workers need no shared disk."""

import itertools
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gssa_cli.errors import GssaError, GssaWarning, InputError, shorten
from gssa_cli.experiment.runner import CRASHED, Finished, failed, run_cell
from gssa_cli.spec.cell import Cell, program_version

CONNECT_SECONDS = 10
LEAST_QUEUED = 32  # cells sent ahead, so that workers that join late find work


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In gssa\'s folder, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({shorten(error)}). Start one with `dask scheduler`."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn("The scheduler has no workers yet; waiting for some.", GssaWarning, stacklevel=2)
        yield client


def run_on_cluster(cells: Iterable[Cell], client: Any) -> Generator[Finished, None, None]:
    """Each cell's results, as they come. Dask gives a dead worker's cell to another worker."""
    from distributed import as_completed

    waiting, sent = iter(cells), dict[str, Cell]()
    queue = as_completed(loop=client.loop)

    def top_up() -> None:
        room = max(LEAST_QUEUED, 2 * sum(client.nthreads().values())) - len(sent)
        for cell in itertools.islice(waiting, max(room, 0)):
            future = client.submit(_run_if_same_version, cell, program_version(), pure=False)
            sent[future.key] = cell
            queue.add(future)

    try:
        top_up()
        for future in queue:
            yield _outcome(future, sent.pop(future.key))
            top_up()
    except OSError:
        raise GssaError("The scheduler was lost. Repeat the command to run the cells that remain.") from None


def _outcome(future: Any, cell: Cell) -> Finished:
    if future.cancelled():
        raise ConnectionError
    if error := future.exception():
        return failed(cell, CRASHED, f"Its worker failed: {shorten(repr(error), 300)}")
    return future.result()


def _run_if_same_version(cell: Cell, version: str) -> Finished:
    if version != program_version():
        return failed(
            cell, CRASHED, f"Its worker has gssa {program_version()}, not {version}. Install the same."
        )
    return run_cell(cell, threads=1)
