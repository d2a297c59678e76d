"""gssa beside Dynare, on Dynare's examples and on the files in benchmarks/dynare.

    python -m benchmarks.against_dynare [--linear] [FILE.mod ...]

It installs Debian's Dynare if that is absent. With --linear it compares only the steady state and the
first-order responses. The exit status is 1 if these disagree for any file. With --record it writes
Dynare's results for the tests.
"""

import compileall
import json
import sys
import tempfile
import warnings
from pathlib import Path
from subprocess import run

import numpy as np

import gssa_cli
from benchmarks import dynare_runs
from benchmarks.dynare_agreement import differences, dynares_first_order
from benchmarks.dynare_errors import EquationTest, dynare_economy, gssa_economy
from benchmarks.dynare_runs import DynareFailed, Perturbation, run_dynare
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.kinks import constraints_of
from gssa_cli.spec.models import read_model
from gssa_cli.support.errors import GssaError, InputError, shorten

STEADY_TOLERANCE, RESPONSE_TOLERANCE = 1e-8, 1e-6
OUR_FILES = Path(__file__).parent / "dynare"
RECORD = Path(__file__).parents[1] / "tests/dynare/dynare_results.json"
HEADER = ["file", "steady state", "responses", "gssa error", "gssa s", "Dynare 3 error", "Dynare 3 s"]


def record() -> None:
    """Keep some of Dynare's results for the tests, which run without it."""
    lines = []
    for path in sorted(OUR_FILES.glob("*.mod")):
        model = read_model(path, ModelOverrides()).model
        levels, responses = dynares_first_order(model, run_dynare(path, 1))
        entry = {"steady_state": levels.tolist(), "responses": responses[:, 2].sum(axis=1).tolist()}
        lines.append(f"{json.dumps(path.stem)}: {json.dumps(entry)}")
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def solve_globally(path: Path, out: str) -> float:
    """The seconds that `gssa run` takes as a whole process."""
    began = dynare_runs.cpu_of_children()
    run([sys.executable, "-m", "gssa_cli", "run", path, "--out", out], capture_output=True)
    return dynare_runs.cpu_of_children() - began


def global_columns(path: Path, model: Model, linear: LinearSolution, judge: Perturbation) -> list[str]:
    def shown(error: float) -> str:
        return "explodes" if np.isnan(error) else f"{error:.1f}"

    with tempfile.TemporaryDirectory() as out:
        seconds = f"{solve_globally(path, out):.2f}"
        try:
            solution = gssa_cli.load(out)
        except GssaError:
            solution = None
    if constraints_of(model):  # which a perturbation ignores, so gssa's own test judges the solution
        return [shown(solution.errors.mean) if solution else "failed", seconds, "-", "-"]
    test, ours = EquationTest(path, model, judge), "failed"
    if solution:
        ours = shown(
            test.mean_error(*gssa_economy(solution, model, (linear.steady.states, linear.steady.controls)))
        )
    try:
        third = run_dynare(path, 3)
    except DynareFailed:
        return [ours, seconds, "failed", "-"]
    return [ours, seconds, shown(test.mean_error(*dynare_economy(third, model))), f"{third.seconds:.2f}"]


def compare(path: Path, only_linear: bool) -> tuple[list[str], bool]:
    """A row of the table, and whether it shows no disagreement."""
    try:
        model = read_model(path, ModelOverrides()).model
    except InputError as error:
        return [f"refused: {shorten(error, 130)}"], True
    try:
        judge = run_dynare(path, 1)
        linear = solve_linear(model)
        steady, responses = differences(model, linear, judge)
    except (DynareFailed, GssaError) as error:
        return [f"{type(error).__name__}: {shorten(error, 130)}"], False
    columns = [] if only_linear else global_columns(path, model, linear, judge)
    return [
        f"{steady:.0e}",
        f"{responses:.0e}",
        *columns,
    ], steady < STEADY_TOLERANCE and responses < RESPONSE_TOLERANCE


def main(arguments: list[str]) -> int:
    dynare_runs.install()
    if arguments == ["--record"]:
        record()
        return 0
    only_linear = "--linear" in arguments
    folders = (dynare_runs.EXAMPLES, OUR_FILES)
    paths = [Path(name).absolute() for name in arguments if name != "--linear"]
    header, agree = HEADER[:3] if only_linear else HEADER, True
    if not only_linear:  # as after installing gssa and using it once
        compileall.compile_dir(Path(gssa_cli.__file__).parent, quiet=1)
        with tempfile.TemporaryDirectory() as out:
            solve_globally(OUR_FILES / "open_economy.mod", out)
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for path in paths or [path for folder in folders for path in sorted(folder.glob("*.mod"))]:
        with numerical_work(), warnings.catch_warnings(action="ignore"):
            row, agrees = compare(path, only_linear)
        print("| " + " | ".join([path.stem, *row]) + " |", flush=True)
        agree = agree and agrees
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
