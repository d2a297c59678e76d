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
import time
import warnings
from pathlib import Path
from subprocess import run

import numpy as np

import gssa_cli
from benchmarks import dynare_runs
from benchmarks.dynare_errors import EquationTest, dynare_economy, gssa_economy
from benchmarks.dynare_runs import DynareFailed, Perturbation, run_dynare
from gssa_cli.errors import GssaError, InputError, shorten
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.readers.loaded import ModelOverrides
from gssa_cli.readers.models import read_model
from gssa_cli.report.structure import constraints_of

STEADY_TOLERANCE, RESPONSE_TOLERANCE = 1e-8, 1e-6
OUR_FILES = Path(__file__).parent / "dynare"
RECORD = Path(__file__).parents[1] / "tests/dynare/dynare_results.json"
HORIZON = 20
STEP = 1e-20
# What a MATLAB file beside the model would set.
PARAMETERS = {
    "NK_baseline": {
        "LambdaYd": "(LambdaA + alppha*Lambdamu)/(1 - alppha)",
        "Lambdax": "exp(LambdaYd)",
        "gammma1": "exp(LambdaYd + Lambdamu)/betta - (1 - delta)",
        "Rbar": "PIbar*exp(LambdaYd)/betta",
    }
}
HEADER = ["file", "steady state", "responses", "gssa error", "gssa s", "Dynare 3 error", "Dynare 3 s"]


def first_order(model: Model, linear: LinearSolution) -> tuple[Array, Array]:
    """The file's variables in the steady state, and their responses as (variables × periods × shocks)."""
    if linear.P is None:
        raise GssaError(str(linear.failure))
    d, steady, count = linear.linearization, linear.steady, len(model.shocks)
    moves = [d.g_e * np.linalg.norm(model.shocks.square_root, axis=1)]
    for _ in range(HORIZON):
        moves.append((d.g_s + d.g_x @ linear.P) @ moves[-1])
    today, tomorrow = (1j * STEP * np.hstack(part) for part in (moves[:-1], moves[1:]))
    values = model.without_risk(
        [model.nodes[name] for name in model.source.show],
        steady.states[:, None] + today,
        steady.controls[:, None] + linear.P @ today,
        next=steady.controls[:, None] + linear.P @ tomorrow,
    )
    stacked = np.array([np.broadcast_to(np.ravel(value), HORIZON * count) for value in values])
    return stacked[:, 0].real, stacked.imag.reshape(-1, HORIZON, count) / STEP


def dynares_first_order(model: Model, judge: Perturbation) -> tuple[Array, Array]:
    rows = [judge.variables.index(name) for name in model.source.show]
    moving = [judge.shocks.index(name) for name in model.shock_layout]
    shocks = np.diag(np.sqrt(np.diag(judge.covariance)))[:, moving]
    before, paths = np.tile(judge.steady[:, None], len(moving)), []
    for _ in range(HORIZON):
        before, shocks = judge.following(before, shocks), np.zeros_like(shocks)
        paths.append((before - judge.steady[:, None])[rows])
    return judge.steady[rows], np.stack(paths, axis=1)


def differences(model: Model, linear: LinearSolution, judge: Perturbation) -> tuple[float, float]:
    """The largest in the steady state, and in the responses or the shocks' covariance."""
    levels, responses = first_order(model, linear)
    their_levels, their_responses = dynares_first_order(model, judge)
    sizes = np.maximum(np.abs(their_levels), 1)[:, None, None]
    in_responses = np.abs((responses - their_responses) / sizes).max() / np.abs(their_responses / sizes).max()
    moving = [judge.shocks.index(name) for name in model.shock_layout]
    covariance = np.zeros_like(judge.covariance)
    covariance[np.ix_(moving, moving)] = model.shocks.square_root @ model.shocks.square_root.T
    in_covariance = np.abs(covariance - judge.covariance).max() / covariance.max()
    return float(np.abs((levels - their_levels) / sizes.ravel()).max()), float(
        max(in_responses, in_covariance)
    )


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
    settings = [f"--set=parameters.{name}={value}" for name, value in PARAMETERS.get(path.stem, {}).items()]
    began = time.perf_counter()
    run([sys.executable, "-m", "gssa_cli", "run", path, "--out", out, *settings], capture_output=True)
    return time.perf_counter() - began


def global_columns(path: Path, model: Model, linear: LinearSolution, judge: Perturbation) -> list[str]:
    def shown(error: float) -> str:
        return "explodes" if np.isnan(error) else f"{error:.1f}"

    with tempfile.TemporaryDirectory() as out:
        seconds = f"{solve_globally(path, out):.1f}"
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
    return [ours, seconds, shown(test.mean_error(*dynare_economy(third, model))), f"{third.seconds:.1f}"]


def compare(path: Path, only_linear: bool) -> tuple[list[str], bool]:
    """A row of the table, and whether it shows no disagreement."""
    try:
        model = read_model(path, ModelOverrides(dict(PARAMETERS.get(path.stem, {})))).model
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
