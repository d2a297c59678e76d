"""Running Dynare under Octave, as an outside judge. Nothing else in the project needs it."""

import os
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import factorial, prod
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from gssa_cli.numerics import Array
from gssa_cli.support.files import decode

DYNARE = Path("/usr/lib/dynare/matlab")
EXAMPLES = Path("/usr/share/doc/dynare/examples")
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
SOLVES = re.compile(r"(?:^|(?<=;))\s*(stoch_simul|estimation|occbin_setup|extended_path)\b", re.MULTILINE)
AT_THE_START = """
[start, estim_params_, bayestopt_, lower, upper, M_] = set_prior(estim_params_, M_, options_);
if ~options_.use_calibration_initialization, M_ = set_all_parameters(start, estim_params_, M_); end
"""
ENDING = """
steady(tolf={tolerance}, maxit=500);
stoch_simul(order={order}, irf=0, periods=0, nomoments, nocorr, nofunctions, noprint, nograph);
dr = oo_.dr; variables = M_.endo_names; shocks = M_.exo_names; covariance = M_.Sigma_e;
first_state = M_.nstatic; states = M_.nspred; means = oo_.exo_steady_state;
save('-v7', 'judged.mat', 'dr', 'variables', 'shocks', 'covariance', 'first_state', 'states', 'means');
"""


class DynareFailed(Exception):
    pass


def install() -> None:
    if DYNARE.is_dir() and EXAMPLES.is_dir():
        return
    if not shutil.which("apt-get"):
        raise SystemExit("This benchmark needs Debian's packages dynare and dynare-doc.")
    apt = ["apt-get"] if os.geteuid() == 0 else ["sudo", "apt-get"]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "-y", "--no-install-recommends", "dynare", "dynare-doc"], check=True)


@dataclass(frozen=True, eq=False)
class Perturbation:
    """y = steady + Σ coefficients[k] z^k, where z holds the deviations of lagged states, and the shocks."""

    variables: list[str]
    shocks: list[str]
    covariance: Array
    means: Array  # of the shocks
    steady: Array
    state_rows: Array
    coefficients: list[Array]
    seconds: float  # of the whole process

    @cached_property
    def _terms(self) -> list[tuple[Array, Array]]:
        """Dynare stores each product of z once, though it stands for all orders of its factors."""
        terms = []
        for order, matrix in enumerate(self.coefficients[1:], 1):
            rows = list(combinations_with_replacement(range(len(self.state_rows) + len(self.shocks)), order))
            repeats = [factorial(order) // prod(map(factorial, Counter(row).values())) for row in rows]
            terms.append((np.array(rows).T, matrix * repeats))
        return terms

    def following(self, before: Array, shocks: Array) -> Array:
        """(variables × points) from last period's variables and today's shocks."""
        z = np.vstack([(before - self.steady[:, None])[self.state_rows], shocks])
        terms = (matrix @ z[rows].prod(axis=0) for rows, matrix in self._terms)
        return sum(terms, self.steady[:, None] + self.coefficients[0])


def run_dynare(path: Path, order: int) -> Perturbation:
    """Solve the file as it stands at its first command that solves."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for neighbour in path.parent.iterdir():
            if neighbour.is_file():
                shutil.copy(neighbour, folder)
        _run(["dynare-preprocessor", path.name, "onlymacro", "savemacro=expanded.txt"], folder)
        text = re.sub(r"/\*.*?\*/", "", decode((folder / "expanded.txt").read_bytes()), flags=re.DOTALL)
        ending = ENDING.format(order=order, tolerance="1e-10")
        before, *solving = SOLVES.split(text)
        if solving[:1] == ["estimation"]:
            before += f"\nverbatim;{AT_THE_START}end;"
        (folder / path.name).write_text(before + ending, encoding="utf-8")
        began = cpu_of_children()
        _run(["octave-cli", "--eval", f"addpath {DYNARE}; dynare {path.name} nolog"], folder)
        seconds = cpu_of_children() - began
        saved = loadmat(folder / "judged.mat", simplify_cells=True)
    return _perturbation(saved, order, seconds)


def cpu_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _run(command: list[str], folder: Path) -> None:
    ran = subprocess.run(command, cwd=folder, env=os.environ | ONE_THREAD, capture_output=True)
    if ran.returncode:
        errors = re.findall(r"(?im)^error.*", decode(ran.stdout + ran.stderr))
        raise DynareFailed(errors[0] if errors else "Dynare failed")


def saved_perturbation(results: Path) -> Perturbation:
    """The first order in a results file."""
    model, found = map(loadmat(results, simplify_cells=True).get, ("M_", "oo_"))
    fields = {"variables": "endo_names", "shocks": "exo_names", "covariance": "Sigma_e"}
    fields |= {"first_state": "nstatic", "states": "nspred"}
    saved = {key: model[field] for key, field in fields.items()}
    return _perturbation(saved | {"dr": found["dr"], "means": found["exo_steady_state"]}, 1, 0.0)


def _perturbation(saved: dict, order: int, seconds: float) -> Perturbation:
    rules = saved["dr"]
    variables, shocks = ([str(name) for name in np.atleast_1d(saved[key])] for key in ("variables", "shocks"))
    declared = np.atleast_1d(rules["order_var"]).astype(int) - 1  # of each row of the decision rules

    def matrix(name: str) -> Array:
        return np.reshape(rules[name], (len(variables), -1))[np.argsort(declared)]

    slopes = np.hstack([matrix("ghx"), matrix("ghu")])
    if "g_2" in rules:
        coefficients = [matrix(f"g_{power}") for power in range(order + 1)]
    elif "ghxx" in rules:  # at order 2 Dynare gives derivatives, in blocks
        second = _folded(matrix("ghxx"), matrix("ghxu"), matrix("ghuu"), len(shocks))
        coefficients = [matrix("ghs2") / 2, slopes, second / 2]
    else:  # the order was 1, or the model is linear
        coefficients = [np.zeros((len(variables), 1)), slopes]
    first = int(saved["first_state"])
    return Perturbation(
        variables,
        shocks,
        np.atleast_2d(saved["covariance"]),
        np.atleast_1d(saved["means"]),
        np.atleast_1d(rules["ys"]).astype(float),
        declared[first : first + int(saved["states"])],
        coefficients,
        seconds,
    )


def _folded(in_states: Array, mixed: Array, in_shocks: Array, shocks: int) -> Array:
    """Second derivatives with one column for each pair of entries of z, from Kronecker products."""
    rows, states = len(mixed), mixed.shape[1] // shocks
    hessian = np.zeros((rows, states + shocks, states + shocks))
    hessian[:, :states, :states] = in_states.reshape(rows, states, states)
    hessian[:, :states, states:] = mixed.reshape(rows, states, shocks)
    hessian[:, states:, states:] = in_shocks.reshape(rows, shocks, shocks)
    return hessian[:, *np.triu_indices(states + shocks)]
