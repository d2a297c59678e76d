"""What results.csv should hold: an experiment's stored cells, and everything else in it that can stay."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

from gssa_cli.io.results.columns import EXPERIMENT, MOMENT_PREFIXES, RESULTS, holds, is_setting
from gssa_cli.io.results.rows import cell_order, in_order
from gssa_cli.io.results.sheet import UNHEADED, Record, respelt
from gssa_cli.runs.store import Store

TIMES = ("cpu_seconds", "wall_seconds")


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
        """The header, and the cells in their order. The user's own columns stay in front, or go behind."""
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
