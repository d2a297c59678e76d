"""Running jobs on a Dask cluster. A job carries its model and data, so workers need no shared disk."""

import itertools
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gssa_cli.runs.pool import IfFailed
from gssa_cli.spec.cell import program_version
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import GssaError, InputError, shorten

CONNECT_SECONDS = 10
LEAST_QUEUED = 32  # cells sent ahead, so that workers that join late find work


@contextmanager
def connected(address: str) -> Iterator["ClusterWorkers"]:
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
            warn("The scheduler has no workers yet; waiting for some.")
        yield ClusterWorkers(client)


def check_versions(versions: dict[str, Any]) -> None:
    """Refuses a cluster with other versions of Python or Dask, whose compiled code and objects are sent."""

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


class ClusterWorkers:
    """Offers what the `Workers` of this machine do. Dask gives a dead worker's job to another worker."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(
        self, function: Callable[[Any, int], Any], items: Iterable[Any], if_failed: IfFailed = lambda *_: None
    ) -> Iterator[tuple[int, Any]]:
        """Gives each item's position and `function(item, 1)`, as they come. The function must be gssa's."""
        from distributed import as_completed

        client, waiting, sent, task = self._client, enumerate(items), dict[str, Any](), _portable_task()
        queue = as_completed(loop=client.loop)

        def top_up() -> None:
            room = max(LEAST_QUEUED, 2 * sum(client.nthreads().values())) - len(sent)
            for position, item in itertools.islice(waiting, max(room, 0)):
                future = client.submit(task, pickle.dumps((function, item)), program_version(), pure=False)
                sent[future.key] = position, item
                queue.add(future)

        try:
            top_up()
            for future in queue:
                position, item = sent.pop(future.key)
                if future.cancelled():
                    raise ConnectionError
                if error := future.exception():
                    yield position, if_failed(item, f"Its worker failed: {shorten(repr(error), 300)}.")
                elif isinstance(answer := future.result(), str):
                    raise GssaError(f"A worker that joined late {answer} Then repeat the command.")
                else:
                    yield position, pickle.loads(answer)
                top_up()
        except OSError:
            raise GssaError("The scheduler was lost. Repeat the command to do the rest.") from None


def _portable_task() -> Callable[[bytes | None, str], bytes | str]:
    """Gives an inner function, which Dask sends whole. So it also runs where gssa is missing, and says so."""

    def solve(work: bytes | None, version: str) -> bytes | str:
        import pickle

        try:
            import gssa_cli.runs.runner  # noqa: F401  (the solver, which every job needs)
            from gssa_cli.spec.cell import program_version
        except ImportError as error:
            return f"has no gssa, or an older one ({error}). Install gssa {version} there."
        if program_version() != version:
            return f"has gssa {program_version()}, not {version}. Install the same there."
        if not work:
            return ""
        function, item = pickle.loads(work)
        return pickle.dumps(function(item, 1))

    return solve
