"""A record of work that is done, so that a search or a sampler that was stopped goes on as it would have."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gssa_cli.solution.storage import checksum
from gssa_cli.support.files import writing_to


class Journal:
    """A file with one line of JSON for each entry. A line that is damaged is passed over."""

    def __init__(self, folder: Path, kind: str, identity: Any) -> None:
        """Names the file.

        `identity` holds all that the entries depend on, so that changed work begins a new file.
        """
        self.path = folder / f"{kind}-{checksum(identity)[:20]}.jsonl"

    def read(self) -> Iterator[Any]:
        with writing_to(self.path):
            lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        for line in lines:
            try:
                digest, entry = json.loads(line)
            except (ValueError, TypeError):
                continue
            if digest == checksum(entry):
                yield entry

    def add(self, entry: Any) -> None:
        with writing_to(self.path), self.path.open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps([checksum(entry), entry]))  # the last line may be cut short
