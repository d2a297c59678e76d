"""A small solution of each kind that a file can hold.

`python tests/saved_kinds.py FOLDER` writes them as a sample of today's format. A sample that has been
released is never written again.
"""

import json
import sys
import tempfile
import warnings
from contextlib import chdir
from functools import cache
from pathlib import Path
from textwrap import indent

from small_models import BROCK_MIRMAN, EXAMPLES, HARD
from support import start_gssa, write

import gssa_cli

STILL_STATE = BROCK_MIRMAN.replace("z: 0.9*z + e", "z: 0.9*z + news + e\n  news: 0.5*news").replace(
    "z: 0,", "z: 0, news: 0,"
)
DYNARE = """
var c k z; varexo e; parameters alpha beta;
alpha = 0.36; beta = 0.96;
model;
  c + k = exp(z)*k(-1)^alpha + 0.9*k(-1);
  1/c = beta/c(+1)*(0.9 + alpha*exp(z(+1))*k^(alpha - 1));
  z = 0.9*z(-1) + e;
end;
initval; k = 4; c = 1.3; end;
shocks; var e; stderr 0.01; end;
"""
SAVER = """
chains: [{values: {y: [0.6, 1.2]}, transition: [[0.7, 0.3], [0.2, 0.8]]}]
states: {a: a_next}
controls: [a_next]
definitions: {c: (1 + r)*a + y - a_next}
maximize: {V: "log(c) + 0.85*E[V(+1)]"}
subject_to: [c > 0, a_next >= 0]
"""
SAVERS = """
shocks: {e: {std: 0.01}}
states: {z: 0.5*z + e}
definitions: {K: average(a), r: 0.1*exp(z)/(K + 0.5)}
steady_state: {K: 0.4, z: 0}
agents:""" + indent(SAVER, "  ")
MODEL_FILES = {
    "still.yaml": STILL_STATE,
    "growth.mod": DYNARE,
    "saver.yaml": SAVER + "parameters: {r: 0.05}\nhorizon: 4\ninitial: {a: 0}\n",
    "savers.yaml": SAVERS,
}
KINDS = {
    "plain": {"model": "growth", "solver": "accelerated"},
    "adaptive": {"model": "multi-country"},
    "chain": {"model": "precautionary-saving-model.yaml"},
    "constraint": {"model": "investment-floor-model.yaml"},
    "kink": {"model": "irreversible-investment-model.yaml"},
    "still-state": {"model": "still.yaml"},
    "dynare": {"model": "growth.mod"},
    "shock-scale": {"model": "rare-disasters", "shock_scale": 0.5},
}
SINCE_FORMAT_3 = {
    "perturbation": {"model": "growth", "solver": "perturbation"},
    "formulas": {"model": HARD / "generations.yaml"},
    "split": {"model": HARD / "medium-new-keynesian.yaml"},
}
ON_GRIDS = {  # since format 4
    "grid": {"model": "saver.yaml"},
    "search": {"model": "machine-replacement-model.yaml"},
    "stationary-agents": {"model": "savers.yaml", "shock_scale": 0},
    "linear-agents": {"model": "savers.yaml", "solver": "perturbation"},
    "global-agents": {"model": "savers.yaml"},
}
KINDS_OF_FORMAT = {2: [*KINDS], 3: [*KINDS, *SINCE_FORMAT_3], 4: [*KINDS, *SINCE_FORMAT_3, *ON_GRIDS]}
KINDS |= SINCE_FORMAT_3 | ON_GRIDS
SMALL = {"degree": 2, "T": 1000, "test": {"T": 200}}
PERIODS = 12


@cache
def solution_of(kind):
    """The model's file is gone by the time that the solution is used."""
    spec = ({} if kind in ON_GRIDS else SMALL) | KINDS[kind] | {"model": str(KINDS[kind]["model"])}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if spec["model"].endswith("-model.yaml"):
            write(spec["model"], (EXAMPLES / spec["model"]).read_text(encoding="utf-8"))
        elif isinstance(path := KINDS[kind]["model"], Path):
            spec["model"] = str(write(path.name, path.read_text(encoding="utf-8")))
        elif spec["model"] in MODEL_FILES:
            write(spec["model"], MODEL_FILES[spec["model"]])
        return gssa_cli.solve(spec).solution


def simulated_numbers(solution):
    return {name: series.tolist() for name, series in solution.simulate(PERIODS).items()}


def write_sample(folder):
    with chdir(folder), warnings.catch_warnings(action="error"):
        for kind in KINDS:
            solution_of(kind).save(f"{kind}.json")
        numbers = {kind: simulated_numbers(solution_of(kind)) for kind in KINDS}
        write("simulations.json", json.dumps(numbers) + "\n")
        grid = {"sweep": {"solver": ["adaptive", "accelerated"], "max_iterations": [1, 500]}}
        gssa_cli.sweep(
            SMALL | {"model": "growth", "moments": {"risk": "std(log(c))"}} | grid, "folder", jobs=1
        )
        write("table.txt", start_gssa("table", "folder").communicate()[0])


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    write_sample(sys.argv[1])
