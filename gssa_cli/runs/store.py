"""Finished cells on disk. Each is written whole, and counts as done only while all of it is intact."""

import json
from contextlib import suppress
from pathlib import Path

from gssa_cli.io.csv_writer import field
from gssa_cli.io.results import INTERRUPTED, TIMED_OUT, solution_name
from gssa_cli.io.sheet import Record, typed, unquoted
from gssa_cli.runs.runner import CRASHED, Finished
from gssa_cli.solution.storage import checksum, digest
from gssa_cli.support.files import keep_a_copy, write_record, writing_to
from gssa_cli.support.records import record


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
        """Says whether a cell is stored whole. A crash, Ctrl-C or a time limit is no result of its own."""
        content = self._content(key)
        if not content or any(row["status"] in (CRASHED, INTERRUPTED, TIMED_OUT) for row in content["rows"]):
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
