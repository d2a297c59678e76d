"""Running the cells of a grid that a result folder still lacks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from gssa_cli.runs.folder import ResultFolder
from gssa_cli.runs.pool import Workers, worker_count
from gssa_cli.runs.runner import CRASHED, CellWork, Finished, failed, run_cell
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import Grid
from gssa_cli.support.errors import InputError

KILLED = -9  # the exit code of a process that the system ended, as it does when memory runs out


class Sweep:
    def __init__(self, grid: Grid, out: Path | None) -> None:
        self._cells = Cells(grid)
        self.folder = ResultFolder(out or Path("results", grid.name), grid.name, self._cells)
        self.missing = {key for key in self.folder.keys if not self.folder.store.is_done(key)}

    def run(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[int, int], None] = lambda done, failures: None,
    ) -> None:
        self.folder.prepare()
        with _executor(self._work(), len(self.missing), jobs, scheduler) as results:
            self.folder.rewrite()
            failures = 0
            try:
                for done, finished in enumerate(results, 1):
                    self.folder.add(finished)
                    failures += finished.rows[-1]["status"] != "solved"
                    progress(done, failures)
            except KeyboardInterrupt:
                self.folder.rewrite()
                raise
        self.folder.finish()

    def _work(self) -> Iterator[CellWork]:
        """Gives the missing cells, each with the lower degrees that an earlier sweep to another degree
        solved.
        """
        store = self.folder.store
        # Not from the grid's other cells, or the numbers could depend on where the sweep was stopped.
        earlier = store.keys() - self.folder.keys.keys()
        for cell in self._cells:
            if cell.key not in self.missing:
                continue
            keys = [] if cell.spec.accuracy or not earlier else earlier.intersection(cell.relatives())
            parts = filter(None, (store.solved_part(key, cell.spec.degree - 1) for key in sorted(keys)))
            yield CellWork(cell, begun=max(parts, key=lambda part: len(part.rows), default=None))


def check_executor(jobs: int | None, scheduler: str | None) -> None:
    if jobs and scheduler:
        raise InputError("--jobs counts processes on this machine, so it cannot go with --scheduler.")


@contextmanager
def _executor(
    cells: Iterable[CellWork], count: int, jobs: int | None, scheduler: str | None
) -> Iterator[Iterable[Finished]]:
    with ExitStack() as stack:
        if not count:
            yield []
        elif scheduler:
            from gssa_cli.runs.cluster import connected, run_on_cluster

            client = stack.enter_context(connected(scheduler))
            yield stack.enter_context(closing(run_on_cluster(cells, client)))
        else:
            usable = worker_count(jobs)
            processes = min(usable, count)
            workers = stack.enter_context(Workers(processes, threads=usable // processes))
            yield (finished for _, finished in workers.map(run_cell, cells, if_dead=_died))


def _died(work: CellWork, exit_code: int | None) -> Finished:
    cause = "It was killed, perhaps for lack of memory." if exit_code == KILLED else "That is a bug in gssa."
    message = f"Its worker died (exit code {exit_code}). {cause} Repeat the sweep to try it again."
    return failed(work.cell, CRASHED, message)
