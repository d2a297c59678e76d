"""`gssa path` beside Dynare's perfect-foresight solver, on the files in a folder that ask for a path.

    python -m benchmarks.paths FOLDER [CACHE]

Dynare is timed as a process up to the end of its first path. Its default tolerances leave errors of up to
1e-4, so for the comparison it then solves for the steady state and the path again, with tighter ones. A
difference is relative to the variable's largest size, or to 1 if that is smaller.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from benchmarks import dynare_runs
from benchmarks.measure import GSSA
from gssa_cli.support.errors import shorten

ASKS_FOR_PATH = re.compile(rb"^\s*(simul|perfect_foresight_solver)\b", re.MULTILINE)
TOLERANCE = 1e-6
LONGEST_SECONDS = 300
ENDING = """perfect_foresight_solver;
seconds = cputime(); has_converged = oo_.deterministic_simulation.status; first = oo_;
options_.solve_tolf = 1e-12; options_.solve_tolx = 1e-14;
is_steady = all(oo_.endo_simul == oo_.steady_state, 1);
if ~isempty(regexp(fileread(['+' M_.fname '/driver.m']), '\\nsteady;', 'once'))
    try, steady; oo_.endo_simul(:, is_steady) = repmat(oo_.steady_state, 1, sum(is_steady)); end
end
options_.dynatol.f = 1e-11; options_.dynatol.x = 1e-13; options_.no_homotopy = true; options_.simul.maxit = 5;
try, if has_converged, perfect_foresight_solver; end; catch, oo_ = first; end
if ~all(isfinite(oo_.endo_simul(:))), oo_ = first; end
series = oo_.endo_simul(:, M_.maximum_lag + (1:options_.periods)); names = M_.endo_names(1:M_.orig_endo_nbr);
save('-v7', getenv('ANSWER'), 'series', 'names', 'seconds', 'has_converged'); exit(0);
"""


def dynares_path(path: Path, cache: Path) -> dict[str, Any] | None:
    """None if Dynare finds none."""
    answer = cache.absolute() / f"{path.stem}-{hashlib.sha256(path.read_bytes()).hexdigest()[:12]}.mat"
    if not answer.exists():
        with tempfile.TemporaryDirectory() as scratch, suppress(subprocess.SubprocessError):
            shutil.copytree(path.parent, scratch, dirs_exist_ok=True, copy_function=shutil.copyfile)
            Path(scratch, f"{path.stem}.m").unlink(missing_ok=True)  # what Dynare 4 made of the file
            _run(["dynare-preprocessor", path.name, "nostrict", "nograph", "nointeractive"], scratch, answer)
            driver = Path(scratch, f"+{path.stem}", "driver.m")
            driver.write_bytes(driver.read_bytes().replace(b"perfect_foresight_solver;", ENDING.encode()))
            script = f"addpath {dynare_runs.DYNARE}; dynare_config(); {path.stem}.driver"
            _run(["octave-cli", "--eval", script], scratch, answer)
        answer.touch()
    saved = loadmat(answer, simplify_cells=True) if answer.stat().st_size else {}
    return saved if saved.get("has_converged") else None


def _run(command: list[str], folder: str, answer: Path) -> None:
    environment = os.environ | dynare_runs.ONE_THREAD | {"ANSWER": str(answer)}
    options: dict[str, Any] = {
        "stdin": subprocess.DEVNULL,
        "capture_output": True,
        "timeout": LONGEST_SECONDS,
    }
    subprocess.run(command, cwd=folder, env=environment, check=True, **options)


def compare(path: Path, cache: Path) -> tuple[list[str], bool | None]:
    """A row of the table, and whether the two agree if Dynare has an answer."""
    theirs = dynares_path(path, cache)
    with tempfile.TemporaryDirectory() as scratch:
        file, began = Path(scratch, "path.csv"), _children_seconds()
        ran = subprocess.run([*GSSA, "path", str(path), "--csv", str(file)], capture_output=True, text=True)
        seconds = [f"{_children_seconds() - began:.1f}", f"{theirs['seconds']:.1f}" if theirs else "-"]
        if ran.returncode or not theirs:
            outcome = f"Dynare finds none in {LONGEST_SECONDS} s"
            if ran.returncode:
                outcome = shorten(ran.stderr.strip().splitlines()[-1], 150)
            return [outcome, *seconds], False if theirs else None
        ours = np.genfromtxt(file, delimiter=",", names=True, deletechars="", excludelist=[])
    gap = max(
        np.abs(ours[name][1:] - series).max() / max(np.abs(series).max(), 1)
        for name, series in zip(np.atleast_1d(theirs["names"]), np.atleast_2d(theirs["series"]), strict=False)
    )
    return [f"{gap:.0e}", *seconds], bool(gap < TOLERANCE)


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def main(folder: str, cache: str = "") -> int:
    dynare_runs.install()
    verdicts = []
    print("| file | difference | gssa, CPU s | Dynare, CPU s |\n|" + " --- |" * 4)
    with tempfile.TemporaryDirectory() as scratch:
        Path(cache or scratch).mkdir(parents=True, exist_ok=True)
        for path in sorted(Path(folder).rglob("*.mod")):
            if ASKS_FOR_PATH.search(path.read_bytes()):
                row, agrees = compare(path, Path(cache or scratch))
                print("| " + " | ".join([path.stem, *row]) + " |", flush=True)
                verdicts += [] if agrees is None else [agrees]
    print(f"\n{sum(verdicts)} of the {len(verdicts)} that Dynare solves agree to {TOLERANCE:g}.")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
