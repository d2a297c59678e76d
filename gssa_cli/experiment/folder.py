"""One experiment's rows in a result folder, beside those of any other experiment."""

import csv
import shutil
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gssa_cli.errors import GssaWarning, shorten
from gssa_cli.experiment.results_csv import FILE_NAME, RESULT_COLUMNS, Record, csv_line, field, records
from gssa_cli.experiment.runner import Finished
from gssa_cli.experiment.store import Store
from gssa_cli.files import replacing, writing_to
from gssa_cli.spec.cell import Cell


class ResultFolder:
    """An experiment is a spec's name with its models. Running it again replaces its rows and no others."""

    def __init__(self, path: Path, name: str, cells: Iterable[Cell]) -> None:
        self.store, self.csv = Store(path), path / FILE_NAME
        self.keys: dict[str, str] = {}  # with the cells' names, in order
        self._name = field(name)
        self._models: set[str] = set()
        self._columns: dict[str, None] = {}
        for cell in cells:
            self.keys[cell.key] = cell.name
            self._models.add(field(cell.columns["model"]))
            self._columns |= dict.fromkeys(cell.columns)

    def prepare(self) -> None:
        """Says now, and not after solving, if the folder cannot be written or holds something else."""
        self.store.check_writable()
        others = {f"{row['experiment']} ({row['model']})" for row in self._other_rows()}
        if others:
            _warn(
                f"{self.store.folder} holds another experiment: {shorten(', '.join(sorted(others)))}. "
                "Its rows stay, and the new ones join them. Use --out to keep them apart."
            )
        if self._would_lose_rows():
            _warn(f"{self.csv} holds earlier results. A copy of it will be kept in {self._archive}.")

    def add(self, finished: Finished) -> None:
        """Stores a cell and appends its rows, in a time that does not depend on how many there are."""
        rows = self.store.save(finished)
        with self._locked():
            header = self._header()
            if set(header) >= {*rows[0], "experiment"}:
                with self.csv.open("ab") as file:
                    file.write(b"".join(self._line(row, header) for row in rows))
                return
        self.rewrite()

    def rewrite(self) -> None:
        """Writes results.csv afresh, with this experiment's stored cells in their order."""
        with self._locked():
            if self._would_lose_rows():
                self._archive.mkdir(exist_ok=True)
                name = f"results-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}.csv"
                shutil.copyfile(self.csv, self._archive / name)
            last = [*RESULT_COLUMNS, "experiment"]
            columns = self._columns | dict.fromkeys(next(self._other_rows(), {}))
            header = [column for column in columns if column not in last] + last
            with replacing(self.csv) as file:
                file.write(csv_line(header))
                file.writelines(self._line(row, header) for row in self._other_rows())
                file.writelines(self._line(row, header) for row in self.rows())

    def rows(self) -> Iterator[Record]:
        return (row for key in self.keys for row in self.store.rows(key))

    @property
    def _archive(self) -> Path:
        return self.store.folder / "earlier"

    def _line(self, row: Record, header: list[str]) -> bytes:
        return csv_line(row.get(column, self._name if column == "experiment" else "") for column in header)

    def _lines(self) -> Iterator[str]:
        with writing_to(self.csv), suppress(FileNotFoundError):  # noqa: SIM117
            with self.csv.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                yield from file

    def _header(self) -> list[str]:
        return next(csv.reader([next(self._lines(), "")[:100_000]]), [])

    def _is_other(self, row: Record) -> bool:
        if not row.keys() >= {"experiment", "model", "cell"} or row["cell"] in self.keys:
            return False
        return row["experiment"] != self._name or row["model"] not in self._models

    def _other_rows(self) -> Iterator[Record]:
        return (row for row in records(self._lines()) if row and self._is_other(row))

    def _would_lose_rows(self) -> bool:
        """Rows of settings that have since changed, or anything that gssa did not write."""
        header = self._header()
        if any(header) and header[-1] != "experiment":
            return True
        rows = records(self._lines())
        return any(row and row.get("cell") not in self.keys and not self._is_other(row) for row in rows)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """The system frees this lock when its holder dies. Without locks, the store is still safe."""
        with writing_to(self.csv), (self.store.private / "lock").open("w") as file:
            with suppress(ImportError, OSError):
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)
            yield


def _warn(message: str) -> None:
    warnings.warn(message, GssaWarning, stacklevel=3)
