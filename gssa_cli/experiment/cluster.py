"""Running cells on a Dask cluster. A cell carries its model and data, so workers need no shared disk."""

import itertools
import pickle
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gssa_cli.errors import GssaError, GssaWarning, InputError, shorten
from gssa_cli.experiment.runner import CRASHED, CellWork, Finished, failed
from gssa_cli.spec.cell import Cell, program_version

CONNECT_SECONDS = 10
LEAST_QUEUED = 32  # cells sent ahead, so that workers that join late find work


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError('--scheduler needs Dask. In gssa\'s folder, run: pip install ".[cluster]"') from None
    warnings.simplefilter("ignore", VersionMismatchWarning)  # check_versions says it more shortly
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({shorten(error)}). Start one with `dask scheduler`, "
            "with the same version of Dask as here."
        ) from None
    with client:
        try:
            check_versions(client.get_versions())
            answers = client.run(_portable_task(), None, program_version())
        except OSError as error:
            raise InputError(
                f"The cluster at {address} did not tell its versions ({shorten(error)}). "
                "Install the same Dask, Python and gssa everywhere."
            ) from None
        for worker, problem in answers.items():
            if problem:
                raise InputError(f"The worker {worker} {problem}")
        if not answers:
            warnings.warn("The scheduler has no workers yet; waiting for some.", GssaWarning, stacklevel=2)
        yield client


def check_versions(versions: dict[str, Any]) -> None:
    """Dask sends compiled Python code and its own objects, so both must match on every machine."""

    def relevant(machine: dict[str, Any]) -> dict[str, str]:
        packages = {name: str(machine["packages"].get(name)) for name in ("python", "dask", "distributed")}
        return packages | {"python": ".".join(packages["python"].split(".")[:2])}

    ours = relevant(versions["client"])
    workers = {f"The worker {address}": worker for address, worker in versions["workers"].items()}
    for name, machine in {"The scheduler": versions["scheduler"], **workers}.items():
        for package, version in relevant(machine).items():
            if version != ours[package]:
                raise InputError(
                    f"{name} has {package} {version}, but this machine has {ours[package]}. "
                    "Install the same version everywhere."
                )


def run_on_cluster(cells: Iterable[CellWork], client: Any) -> Generator[Finished, None, None]:
    """Each cell's results, as they come. Dask gives a dead worker's cell to another worker."""
    from distributed import as_completed

    waiting, sent, task = iter(cells), dict[str, Cell](), _portable_task()
    queue = as_completed(loop=client.loop)

    def top_up() -> None:
        room = max(LEAST_QUEUED, 2 * sum(client.nthreads().values())) - len(sent)
        for work in itertools.islice(waiting, max(room, 0)):
            future = client.submit(task, pickle.dumps(work), program_version(), pure=False)
            sent[future.key] = work.cell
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
    if isinstance(answer := future.result(), str):
        raise GssaError(f"A worker that joined late {answer} Then repeat the command.")
    return pickle.loads(answer)


def _portable_task() -> Callable[[bytes | None, str], bytes | str]:
    """Dask sends an inner function whole, so this one also runs where gssa is missing, and can say so."""

    def solve(work: bytes | None, version: str) -> bytes | str:
        import pickle

        try:
            from gssa_cli.experiment.runner import run_cell
            from gssa_cli.spec.cell import program_version
        except ImportError as error:
            return f"has no gssa, or an older one ({error}). Install gssa {version} there."
        if program_version() != version:
            return f"has gssa {program_version()}, not {version}. Install the same there."
        return pickle.dumps(run_cell(pickle.loads(work), threads=1)) if work else ""

    return solve
