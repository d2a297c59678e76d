"""One experiment's rows in a result folder, beside those of any other experiment.

One rule protects results.csv: before a write drops or alters anything, the file is copied to earlier/, and
the user is told.
"""

import json
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from functools import lru_cache
from pathlib import Path

from gssa_cli.io.csv_writer import csv_line, field
from gssa_cli.io.results import (
    FILE_NAME,
    INTERRUPTED,
    ORDER_NAME,
    TIMED_OUT,
    WAITING_NAME,
    cell_order,
    in_order,
    solution_name,
)
from gssa_cli.io.sheet import (
    EXPERIMENT,
    MOMENT_PREFIXES,
    RESULTS,
    UNHEADED,
    Record,
    Sheet,
    holds,
    is_setting,
    respelt,
    typed,
    unquoted,
)
from gssa_cli.runs.runner import CRASHED, Finished
from gssa_cli.solution.storage import checksum, digest
from gssa_cli.spec.cell import Cell
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import WriteDenied, shorten
from gssa_cli.support.files import keep_a_copy, locked, overwriting, write_record, writing_to
from gssa_cli.support.records import record

TIMES = ("cpu_seconds", "wall_seconds")
UNFINISHED = (CRASHED, INTERRUPTED, TIMED_OUT)  # these are no results, so the cell is tried again
Stamp = tuple[int, int]  # a file's size and time of change

# While cells finish, rewriting a large file may take a second, and then this share of the time.
FREE_SECONDS = 1.0
REWRITING_SHARE = 0.05
CLOSING_SECONDS = 3.0  # the last wait for a file that another program keeps open
POLL_SECONDS = 0.1  # between tries in that wait


@record
class Store:
    folder: Path

    @property
    def private(self) -> Path:
        return self.folder / ".store"

    def check_writable(self) -> None:
        for folder in (self.folder, self.folder / "solutions", self.private):
            probe = folder / ".write-test"
            write_record(probe, " " * 65_536)
            with writing_to(probe):
                probe.unlink(missing_ok=True)

    def save(self, finished: Finished) -> list[Record]:
        """Gives the rows as they stand in results.csv. The solutions go first, so a record implies them."""
        paths = {degree: solution_name(finished.key, degree) for degree in finished.solutions}
        digests = {paths[degree]: digest(text.encode()) for degree, text in finished.solutions.items()}
        earlier = self._content(finished.key).get("files", {})
        for degree, name in paths.items():
            is_ours = self._intact(name, earlier.get(name, "")) or self._intact(name, digests[name])
            if not is_ours and (self.folder / name).is_file():
                keep_a_copy(self.folder / name)
            write_record(self.folder / name, finished.solutions[degree])
        rows = [row | {"solution": paths.get(row["degree"])} for row in finished.rows]
        written = [{column: field(value) for column, value in row.items()} for row in rows]
        content = {"rows": written, "files": digests}
        record = json.dumps({"checksum": checksum(content), "content": content})
        write_record(self._record(finished.key), record)
        return written

    def rows(self, key: str) -> list[Record]:
        return self._content(key).get("rows", [])

    def is_done(self, key: str) -> bool:
        """Says whether a cell is stored whole, and was finished."""
        content = self._content(key)
        if not content or any(row["status"] in UNFINISHED for row in content["rows"]):
            return False
        return all(self._intact(*file) for file in content["files"].items())

    def keys(self) -> set[str]:
        return {path.stem for path in self.private.glob("*.json")}

    def solved_part(self, key: str, most: int) -> Finished | None:
        """Gives a stored cell as far as its highest solved degree, if one is no higher than `most`."""
        content, solutions = self._content(key), {}
        rows = [typed({name: unquoted(x) for name, x in row.items()}) for row in content.get("rows", [])]
        for row in rows:
            if row["status"] == "solved" and row["degree"] <= most:
                if not (data := self._intact(row["solution"], content["files"][row["solution"]])):
                    break
                solutions[row["degree"]] = data.decode()
        if not solutions:
            return None
        return Finished(key, [row for row in rows if row["degree"] <= max(solutions)], solutions)

    def _intact(self, name: str, stated: str) -> bytes | None:
        with suppress(OSError):
            return data if digest(data := (self.folder / name).read_bytes()) == stated else None
        return None

    def _record(self, key: str) -> Path:
        return self.private / f"{key}.json"

    def _content(self, key: str) -> dict:
        try:
            record = json.loads(self._record(key).read_bytes())
            return record["content"] if record["checksum"] == checksum(record["content"]) else {}
        except (OSError, ValueError, KeyError, TypeError):
            return {}


class Merged:
    """Stored rows are read as they are needed, so a large sweep is never in memory at once."""

    def __init__(self, store: Store, experiment: str, keys: Collection[str]) -> None:
        self._folder, self._experiment, self._keys = store.folder, experiment, keys
        self._stored = lru_cache(maxsize=1)(store.rows)
        self._others: list[Record] = []
        self._unstored: dict[str, list[Record]] = {}  # our cells that only the file still has
        self._notes: dict[tuple[str, str], Record] = {}  # what the user wrote beside a stored row

    def take(self, old: Record) -> list[str]:
        """Takes in a row of the present file, and gives the columns in which it will be changed."""
        if old["cell"] not in self._keys:
            self._others.append(old)
            return []
        if not (stored := self._stored(old["cell"])):
            self._unstored.setdefault(old["cell"], []).append(old)
            return []
        if notes := {column: value for column, value in old.items() if value and not holds(column)}:
            self._notes.setdefault(identity(old), notes)
        new = next((self._annotated(row) for row in stored if row["degree"] == old["degree"]), {})
        differing = [column for column, value in old.items() if value and value != new.get(column)]
        return [column for column in differing if old[column] != respelt(column, new.get(column, ""))]

    def rows(self) -> Iterator[Record]:
        yield from in_order(self._others, cell_order(self._folder))
        for key in self._keys:
            yield from sorted(self._unstored.get(key, []), key=lambda row: int(row["degree"]))
            yield from map(self._annotated, [] if key in self._unstored else self._stored(key))

    def layout(self, settings: Iterable[str], old_header: list[str]) -> tuple[list[str], list[str]]:
        """Gives the header, and the cells in order. The user's columns stay in front, or go behind."""
        columns, cells = dict.fromkeys(settings), dict[str, None]()
        for row in self.rows():
            cells[row["cell"]] = None
            new = [column for column in row if column not in columns]
            columns |= dict.fromkeys(column for column in new if row[column] or holds(column))
        headed = [column for column in old_header if not column.startswith(UNHEADED) or column in columns]
        notes = [column for column in dict.fromkeys([*headed, *columns]) if not holds(column)]
        first = next(position for position, column in enumerate([*old_header, "cell"]) if holds(column))
        header = [
            *(column for column in notes if column in old_header[:first]),
            *(column for column in columns if is_setting(column) and column != EXPERIMENT),
            *RESULTS,
            *(column for column in columns if column.startswith(MOMENT_PREFIXES)),
            EXPERIMENT,
            *(column for column in notes if column not in old_header[:first]),
        ]
        return header, list(cells)

    def _annotated(self, row: Record) -> Record:
        return self._notes.get(identity(row), {}) | row | {EXPERIMENT: self._experiment}


def identity(row: Record) -> tuple[str, str]:
    return row["cell"], row["degree"]


def timing(row: Record) -> tuple[str, ...]:
    return (*identity(row), *(row.get(column, "") for column in TIMES))


class ResultFolder:
    """An experiment is a spec's name with its models. Running it again replaces its rows and no others."""

    def __init__(self, path: Path, name: str, cells: Iterable[Cell]) -> None:
        self.store, self.csv, self._waiting = Store(path), path / FILE_NAME, path / WAITING_NAME
        self.keys: dict[str, str] = {}  # with the cells' names, in order
        self._name = field(name)
        self._models: set[str] = set()
        self._settings: dict[str, None] = {}
        for cell in cells:
            self.keys[cell.key] = cell.name
            self._models.add(field(cell.columns["model"]))
            self._settings |= dict.fromkeys(cell.columns)
        self._outdated: set[str] = set()  # this experiment's cells with settings that have since changed
        self._no_loss: dict[tuple, Record] = {}  # rows that a new solve finished, or only timed anew
        self._copied_rows: set[int] = set()
        self._copied_stamp: Stamp | None = None
        self._listed: set[str] = set()  # the cells that have rows in the file
        self._header: list[str] = []
        self._stamp: Stamp | None = None  # of the file as we last left it
        self._began, self._rewriting_seconds = time.monotonic(), 0.0
        self._said: set[str] = set()

    def prepare(self) -> None:
        """Says now, and not after solving, if the folder cannot be written or holds something else."""
        self.store.check_writable()
        others = set()
        with self._locked():
            sheet = Sheet(self.csv)
        # Only rows that are here now can be outdated. Any that come later are of a sweep beside this one.
        for row in self._listed_rows(sheet):
            if row["cell"] in self.keys:
                continue
            if row.get(EXPERIMENT) == self._name and row.get("model") in self._models:
                self._outdated.add(row["cell"])
            else:
                others.add(f"{row.get(EXPERIMENT, '')} ({row.get('model', '')})")
        if others:
            self._say(
                f"{self.store.folder} holds another experiment: {shorten(', '.join(sorted(others)))}. "
                "Its rows stay, and the new ones join them. Use --out to keep them apart."
            )

    def store_cell(self, finished: Finished) -> list[Record]:
        before = self.store.rows(finished.key)
        rows = self.store.save(finished)
        for old, new in zip(before, rows, strict=False):
            is_same = all(old.get(column) == value for column, value in new.items() if column not in TIMES)
            if is_same or old["status"] in UNFINISHED:
                self._no_loss[timing(old)] = old
        return rows

    def add(self, finished: Finished) -> None:
        """Stores a cell and lists its rows, in a time that does not depend on how many there are."""
        if not self._append(finished.key, self.store_cell(finished)):
            allowed = FREE_SECONDS + REWRITING_SHARE * (time.monotonic() - self._began)
            if self._rewriting_seconds < allowed:
                self.rewrite()

    def rewrite(self) -> bool:
        """Writes results.csv afresh, with this experiment's cells in their order. False if it is in use."""
        began = time.monotonic()
        with self._locked():
            is_written = self._write(*self._merged())
        self._rewriting_seconds += time.monotonic() - began
        return is_written

    def _merged(self) -> tuple[Merged, list[str]]:
        """Takes in the present rows and header, and keeps a copy if any row will be dropped or altered."""
        sheet, merged = Sheet(self.csv), Merged(self.store, self._name, self.keys)
        present, lost = set(), set()
        for row in self._listed_rows(sheet):
            present.add(content := hash(frozenset(cell for cell in row.items() if cell[1])))
            harmless = dict(self._no_loss.get(timing(row), {}).items() & row.items())
            if row["cell"] in self._outdated or set(merged.take(row)).difference(harmless):
                lost.add(content)
        if lost - self._copied_rows or (sheet.has_other_lines and _stamp(self.csv) != self._copied_stamp):
            for path in filter(Path.exists, (self.csv, self._waiting)):
                keep_a_copy(path)
            self._copied_rows |= present
            self._copied_stamp = _stamp(self.csv)
        return merged, sheet.header

    def _write(self, merged: Merged, old_header: list[str]) -> bool:
        header, cells = merged.layout(self._settings, old_header)
        write_record(self.store.folder / ORDER_NAME, "\n".join(cells))
        try:
            _write(self.csv, header, merged.rows())
        except WriteDenied:
            self._say(
                f"{self.csv} cannot be replaced. If it is open, close it. The work goes on, and is kept."
            )
            _write(self._waiting, header, merged.rows())
            self._stamp = None
            return False
        with suppress(OSError):
            self._waiting.unlink(missing_ok=True)
        self._header, self._listed, self._stamp = header, set(cells), _stamp(self.csv)
        self._outdated.clear()
        return True

    def finish(self) -> None:
        """Gives the last rewrite, which waits a little for a file that is in use."""
        deadline = time.monotonic() + CLOSING_SECONDS
        while not self.rewrite():
            if time.monotonic() > deadline:
                self._say(
                    f"{self.csv} is still open, so the results are in {WAITING_NAME} beside it. Commands "
                    "read them from there, and the next run or sweep in this folder moves them back."
                )
                return
            time.sleep(POLL_SECONDS)

    def missing(self) -> set[str]:
        return {key for key in self.keys if not self.store.is_done(key)}

    def _append(self, key: str, rows: list[Record]) -> bool:
        with self._locked():
            is_as_we_left_it = self._stamp is not None and self._stamp == _stamp(self.csv)
            if not is_as_we_left_it or key in self._listed or not set(self._header).issuperset(rows[0]):
                return False
            try:
                with writing_to(self.csv), self.csv.open("ab") as file:
                    file.write(b"".join(_line(row | {EXPERIMENT: self._name}, self._header) for row in rows))
            except WriteDenied:
                return False
            self._stamp = _stamp(self.csv)
            self._listed.add(key)
            return True

    def _listed_rows(self, sheet: Sheet) -> Iterator[Record]:
        """Gives the file's rows, and any that wait to be written to it."""
        waiting = {identity(row): row for row in Sheet(self._waiting).rows()}
        for row in sheet.rows():
            waiting.pop(identity(row), None)
            yield row
        yield from waiting.values()

    def _locked(self) -> AbstractContextManager[None]:
        return locked(self.store.private / "lock")

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _line(row: Record, header: list[str]) -> bytes:
    return csv_line(row.get(column, "") for column in header)


def _write(path: Path, header: list[str], rows: Iterable[Record]) -> None:
    with overwriting(path) as file:
        file.write(csv_line(header))
        file.writelines(_line(row, header) for row in rows)
