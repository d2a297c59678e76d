"""Long work, such as a sweep: on which workers it runs, with what journal, and who hears of its progress."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gssa_cli.runs.folder import ResultFolder, Store
from gssa_cli.runs.pool import Workers, cores
from gssa_cli.runs.runner import CellWork, crashed, run_cell
from gssa_cli.solution.storage import checksum
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.support.arguments import warn, whole
from gssa_cli.support.errors import InputError
from gssa_cli.support.files import writing_to
from gssa_cli.support.records import record

if TYPE_CHECKING:
    from gssa_cli.runs.cluster import ClusterWorkers

# From a function of an item and a number of threads, and some items: each one's position and result, as they
# come. The result is None if its worker died.
Map = Callable[[Callable[[Any, Any], Any], Sequence[Any]], Iterator[tuple[int, Any]]]


@dataclass(frozen=True)
class RunOptions:
    folder: Path | None = None  # without one, nothing is stored
    jobs: int | None = None  # processes; by default, one for each core
    scheduler: str | None = None  # the address of a Dask cluster, in their place
    update: Callable[[int, str], None] = lambda done, remark: None  # moves a progress bar
    tell: Callable[[str], None] = lambda message: None

    def __post_init__(self) -> None:
        if self.jobs is not None and whole("jobs", self.jobs, 1) and self.scheduler:
            raise InputError("--jobs counts processes on this machine, so it cannot go with --scheduler.")

    @cached_property
    def processes(self) -> int:
        if self.jobs and self.jobs > cores():
            warn(f"--jobs {self.jobs} is more than the {cores()} cores here, so {cores()} are used.")
        return min(int(self.jobs or cores()), cores())

    def workers(self, most: int | None = None) -> "AbstractContextManager[Workers | ClusterWorkers]":
        """Gives the workers. If there are fewer items than cores, each worker gets several threads."""
        if self.scheduler:
            from gssa_cli.runs.cluster import connected

            return connected(self.scheduler)
        count = min(self.processes, most or self.processes)
        return Workers(count, threads=self.processes // count)

    @contextmanager
    def mapping(self) -> Iterator[Map]:
        """Gives a map on the workers. What only one of them would work on stays in this process."""
        if self.folder:
            Store(self.folder).check_writable()

        def run(function: Callable[[Any, Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
            if len(items) > 1 and (self.scheduler or self.processes > 1):
                return workers.map(function, items)
            return ((position, function(item, None)) for position, item in enumerate(items))

        with self.workers() as workers:
            yield run

    def journal(self, kind: str, identity: Any) -> "Journal":
        """Opens a journal. `identity` holds all that its entries depend on, so other work begins anew."""
        return Journal(self.folder and Store(self.folder).private / f"{kind}-{checksum(identity)[:20]}.jsonl")


@record
class Journal:
    """The work that is done, so that a search or a sampler that was stopped goes on as it would have.

    Its file has one line of JSON for each entry. A line that is damaged is passed over.
    """

    path: Path | None  # None keeps nothing

    def read(self) -> Iterator[Any]:
        if self.path and self.path.exists():
            with writing_to(self.path):
                lines = self.path.read_bytes().splitlines()
            for line in lines:
                with suppress(ValueError, TypeError):
                    stated, entry = json.loads(line)
                    if stated == checksum(entry):
                        yield entry

    def add(self, entry: Any) -> None:
        if self.path:
            with writing_to(self.path), self.path.open("a", encoding="ascii") as file:
                file.write("\n" + json.dumps([checksum(entry), entry]))  # the last line may be cut short


def sweep_into(folder: ResultFolder, cells: Cells, missing: Collection[str], options: RunOptions) -> None:
    """Solves the cells that a folder lacks, and lists each as it comes."""

    def begun(cell: Cell) -> CellWork:
        """Gives a cell with the lower degrees that an earlier sweep to another degree solved."""
        keys = [] if cell.spec.accuracy or not earlier else earlier.intersection(cell.relatives())
        parts = filter(None, (folder.store.solved_part(key, cell.spec.degree - 1) for key in sorted(keys)))
        return CellWork(cell, begun=max(parts, key=lambda part: len(part.rows), default=None))

    folder.prepare()
    # Not the grid's other cells, or the numbers could depend on where the sweep was stopped.
    earlier, failures = folder.store.keys() - folder.keys.keys(), 0
    with options.workers(len(missing)) if missing else Workers(1) as workers:
        folder.rewrite()
        try:
            results = workers.map(run_cell, (begun(cell) for cell in cells if cell.key in missing), crashed)
            for done, (_, finished) in enumerate(results, 1):
                folder.add(finished)
                failures += finished.rows[-1]["status"] != "solved"
                options.update(done, f"cells, {failures} failed")
        except KeyboardInterrupt:
            folder.rewrite()
            raise
    folder.finish()
