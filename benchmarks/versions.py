"""Running this checkout and an earlier commit in the same way, as processes."""

import atexit
import io
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.measure import ROOT, BenchmarkError, Process, process

RELEASE = "058d1d7"


@dataclass(frozen=True)
class Attempt:
    """A spec's last row, and the time of the whole call."""

    status: str
    degree: int | None
    mean_error: float | None
    max_error: float | None
    seconds: float
    solving: float = 0  # without reading the model and testing

    @property
    def is_solved(self) -> bool:
        return self.status == "solved"

    def __str__(self) -> str:
        if self.is_solved:
            return f"solved, {self.mean_error:.1f} / {self.max_error:.1f}, {self.seconds:.3g} s"
        return f"{self.status}, {self.seconds:.2g} s"


@dataclass(frozen=True)
class Version:
    python: Path
    source: Path
    cache: Path  # of compiled code

    def gssa(self, *arguments: Any, cold: bool = False, threads: int = 1, folder: Path = ROOT) -> Process:
        """With `cold`, nothing has been compiled before."""
        with tempfile.TemporaryDirectory() as empty:
            return self._run(
                ["-m", "gssa_cli", *arguments], Path(empty) if cold else self.cache, threads, folder
            )

    def python_process(self, *arguments: Any) -> Process:
        return self._run(list(arguments), self.cache, threads=1)

    def solve(self, spec: Any, limit: int = 0) -> Attempt:
        """A solve is stopped after `limit` seconds, unless that is 0."""
        script = [ROOT / "benchmarks/timed_solve.py", json.dumps(spec, default=str), limit]
        try:
            return Attempt(**json.loads(self._run(script, self.cache, threads=1).output))
        except TimeoutError:
            return Attempt("stopped", None, None, None, limit)

    def _run(self, arguments: list[Any], cache: Path, threads: int, folder: Path = ROOT) -> Process:
        variables = {"PYTHONPATH": str(self.source), "GSSA_CACHE_DIR": str(cache)}
        return process([self.python, "-P", *arguments], threads, folder, **variables)


def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="gssa-benchmark-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def current() -> Version:
    return Version(Path(sys.executable), ROOT, _temporary_folder())


@cache
def release() -> Version:
    """Checked out into a temporary folder."""
    archive = subprocess.run(["git", "archive", "--format=zip", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise BenchmarkError(f"The baseline is commit {RELEASE}, so this needs a clone with its history.")
    source = _temporary_folder()
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(source)
    return Version(Path(sys.executable), source, _temporary_folder())
